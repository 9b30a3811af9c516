/** Puts a new mount on a pinned target, by whichever calls the kernel has, and knows how to take it back. */
import { basename } from 'node:path/posix'
import { Failure, quote } from '../failure.js'
import { detach, setPropagation } from '../kernel/classic.js'
import { attach } from '../kernel/descriptor.js'
import type { Handle, Handles } from '../kernel/handle.js'
import { failedWith } from '../kernel/libc.js'
import type { Entry } from '../table/lookup.js'
import { Bind } from './bind.js'
import type { Blueprint } from './blueprint.js'
import { checkCapacity } from './capacity.js'
import { Filesystem } from './filesystem.js'
import type { Host } from './host.js'
import { isManaged, outsideRoots } from './policy.js'
import type { MountSpec } from './spec.js'
import { touch } from './touch.js'
import type { Undo } from './undo.js'
import { notFound, type Place } from './walk.js'

export function prepare(host: Host, spec: MountSpec, handles: Handles): Blueprint {
  return spec.kind === 'bind' ? new Bind(host, spec, handles) : new Filesystem(host, spec, handles)
}

/** mount(2) returns no descriptor, so the new mount is looked up: by name, or where the target has been renamed to. */
function findLanded(host: Host, place: Place): Handle {
  const { handle: target, parent } = place
  const landed = (directory: Handle | undefined, name: string): Handle | undefined => {
    using found = directory && host.board.calling(directory.stat.device, () => directory.child(name))
    return found && found.stat.mountId !== target.stat.mountId && host.table.of(found).parentMountId === target.stat.mountId ? found.release() : undefined
  }
  const found = landed(parent, place.name) ?? landed(parent, basename(target.currentPath()))
  if (found) return found
  detach(target.procPath)
  throw notFound('target', `The target ${quote(place.path)}`, 'was moved by another process while it was being mounted on')
}

function mountOn(host: Host, blueprint: Blueprint, place: Place): Handle {
  const { handle: target } = place
  host.board.awaitTurn(target.stat.device)
  if (!host.features.descriptorMounts) {
    blueprint.mountOn(target)
    return findLanded(host, place)
  }
  using tree = blueprint.build()
  touch(host, target.stat.device, () => {
    host.board.checkOpen()
    attach(tree, target)
  })
  return tree.release()
}

/** The handle on the new mount belongs to `undo`. */
export function install(host: Host, blueprint: Blueprint, place: Place, undo: Undo): { handle: Handle, entry: Entry } {
  const { entangled } = blueprint
  let handle: Handle
  try {
    handle = undo.handles.keep(mountOn(host, blueprint, place))
  } catch (error) {
    const gone = failedWith(error, 'ENOENT') && place.handle.currentPath().endsWith(' (deleted)')
    throw gone ? notFound('target', `The target ${quote(place.path)}`, 'was deleted by another process meanwhile') : blueprint.explain(error)
  }
  undo.add(() => {
    if (entangled) setPropagation(handle.procPath, 'slave', true)
    host.board.calling(handle.stat.device, () => {
      // Each call takes the topmost mount there, which may be a copy that propagation has stacked on ours.
      do detach(handle.procPath)
      while (isAttached(host, handle))
      handle.close()
    })
  })
  const entry = host.table.of(handle)
  checkStillInside(host, entry)
  // Propagation may have made copies beneath the roots.
  checkCapacity(host, 0)
  return { handle, entry }
}

function isAttached(host: Host, mount: Handle): boolean {
  try {
    host.table.of(mount)
    return true
  } catch (error) {
    if (error instanceof Failure) return false
    throw error
  }
}

/** A pinned directory can still be renamed out of a root by someone who may write on both sides. */
export function checkStillInside(host: Host, { target }: Entry): void {
  if (!isManaged(host.policy, target)) throw outsideRoots(host.policy, 'target', 'The target, which another process has moved,')
}
