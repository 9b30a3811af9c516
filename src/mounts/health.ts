import type { Health } from '../../schemas/mount.js'
import { Failure } from '../failure.js'
import { SystemError } from '../kernel/libc.js'
import type { Host } from './host.js'
import { findManaged, reach } from './reach.js'
import { touch } from './touch.js'

/** Asks the filesystem, and takes no lock. If this does not return in time, the caller says `unresponsive`. */
export function health(host: Host, id: string): Health {
  const entry = findManaged(host, id)
  try {
    using place = reach(host, entry)
    return { status: 'healthy', ...touch(host, place.handle.stat.device, () => place.handle.usage()) }
  } catch (error) {
    if (error instanceof SystemError) return { status: 'broken', errno: error.errno }
    // The way to it leads through a broken filesystem.
    if (error instanceof Failure && error.code === 'KERNEL_REFUSED') return { status: 'broken', errno: error.facts.errno }
    throw error
  }
}
