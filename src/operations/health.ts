import type { Health } from '../../schemas/mount.js'
import { Failure } from '../common/failure.js'
import { findManaged, pinMount } from '../confine/pin-mount.js'
import { mayHang } from '../job/may-hang.js'
import type { Scope } from '../job/scope.js'
import { SystemError } from '../kernel/libc.js'

/** Asks the filesystem, and takes no lock. If this does not return in time, the caller says `unresponsive`. */
export function health(scope: Scope, id: string): Health {
  const entry = findManaged(scope, id)
  try {
    using place = pinMount(scope, entry)
    return { status: 'healthy', ...mayHang(scope, place.handle.stat.device, () => place.handle.usage()) }
  } catch (error) {
    if (error instanceof SystemError) return { status: 'broken', errno: error.errno }
    // The way to it leads through a broken filesystem.
    if (error instanceof Failure && error.code === 'KERNEL_REFUSED') return { status: 'broken', errno: error.facts.errno }
    throw error
  }
}
