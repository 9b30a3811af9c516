/** Moving a mount with all beneath it: move_mount(2), or mount(2) with MS_MOVE. */
import type { Mount } from '../../schemas/mount.js'
import { quote } from '../failure.js'
import { move as moveClassic } from '../kernel/classic.js'
import { attach } from '../kernel/descriptor.js'
import type { Handle } from '../kernel/handle.js'
import { failedWith } from '../kernel/libc.js'
import type { Entry } from '../table/lookup.js'
import { alreadyMounted } from './existing.js'
import type { Host } from './host.js'
import { checkStillInside } from './install.js'
import { lockMount, reach } from './reach.js'
import { refusal } from './refusal.js'
import type { Placement } from './spec.js'
import { checkTarget, kindOf, lockTarget, makeTarget } from './target.js'
import { touch } from './touch.js'
import { Undo } from './undo.js'
import type { Place } from './walk.js'
import { report } from './warnings.js'

function moveTo(host: Host, mount: Handle, target: Handle): void {
  if (host.features.descriptorMounts) attach(mount, target)
  else moveClassic(mount.procPath, target.procPath)
}

function explain(host: Host, error: unknown, entry: Entry, to: Place): unknown {
  const subject = `The mount at ${quote(entry.target)} cannot be moved`
  if (!failedWith(error, 'EINVAL', 'ELOOP')) return error
  const parent = host.table.parentOf(entry)
  if (parent?.propagation.type === 'shared') {
    return refusal(error, `${subject}: its parent, the mount at ${quote(parent.target)}, is shared, and the kernel moves nothing out of a shared mount.`,
      'Bind it to the new place ("recursive" if it has submounts), then DELETE the old one. Both steps propagate.')
  }
  if (error.errno === 'ELOOP') return refusal(error, `${subject} to ${quote(to.path)}, which is inside it.`)
  const unbindable = [entry, ...host.table.beneath(entry)].find(({ propagation }) => propagation.type === 'unbindable')
  if (unbindable && host.table.of(to.handle).propagation.type === 'shared') {
    return refusal(error, `${subject} into a shared mount: that would copy it, and the mount at ${quote(unbindable.target)} is unbindable.`)
  }
  return refusal(error, `${subject}: it is locked, as mounts inherited from a more privileged namespace are.`)
}

export function move(host: Host, id: string, { target, createTarget, ifMounted }: Placement): Mount {
  const entry = lockMount(host, id)
  using from = reach(host, entry)
  using to = lockTarget(host, target)
  if (to.path === entry.target) return report(entry)
  if (to.isMountPoint && ifMounted !== 'stack') {
    throw alreadyMounted(host.table.of(to.handle), [], 'Remove that first, or set "ifMounted" to "stack".')
  }
  const kind = kindOf(from.handle)
  checkTarget(to, kind, createTarget)

  using undo = new Undo()
  makeTarget(host, to, kind, undo)
  try {
    touch(host, to.handle.stat.device, () => { moveTo(host, from.handle, to.handle) })
  } catch (error) {
    throw explain(host, error, entry, to)
  }
  undo.add(() => {
    using home = from.parent?.child(from.name)
    if (home) moveTo(host, from.handle, home)
  })
  const moved = host.table.of(from.handle)
  checkStillInside(host, moved)
  undo.commit()
  return report(moved)
}
