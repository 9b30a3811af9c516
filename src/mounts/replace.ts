/** Replacing with no instant uncovered: attach the new mount beneath the old (MOVE_MOUNT_BENEATH), then detach the old. */
import type { Mount } from '../../schemas/mount.js'
import { Failure, quote } from '../failure.js'
import { attach } from '../kernel/descriptor.js'
import { Handles } from '../kernel/handle.js'
import { failedWith } from '../kernel/libc.js'
import type { Entry } from '../table/lookup.js'
import type { Blueprint } from './blueprint.js'
import { checkRoomFor } from './capacity.js'
import { settlePropagation } from './create.js'
import type { Host } from './host.js'
import { prepare } from './install.js'
import { lockMount, reach } from './reach.js'
import { notSupported, refusal } from './refusal.js'
import { collateral } from './relatives.js'
import type { MountSpec } from './spec.js'
import { checkTarget } from './target.js'
import { targetsOf, tryUnmount } from './unmount.js'
import { report } from './warnings.js'

function checkNoCollateral(host: Host, old: Entry, below: Entry[]): void {
  const others = collateral(host, old, below)
  if (others.length === 0) return
  throw new Failure('BUSY', `The mount at ${quote(old.target)} is a peer of its source, so removing it would also unmount ${quote(others[0]?.target ?? '')}.`, {
    submounts: targetsOf(others),
    hint: 'Use another target. A recursive bind that is read-only, from a source root, or made in a batch can always be replaced.',
  })
}

/** The kernel leaves a copy in place while it has submounts, and those of a mount that is not shared stay. */
function strandsCopies(host: Host, old: Entry, below: Entry[]): boolean {
  const parents = new Set(below.map(({ parentMountId }) => parentMountId))
  return [old, ...below].some(({ mountId, propagation }) => parents.has(mountId) && propagation.type !== 'shared')
    && host.table.parentOf(old)?.propagation.type === 'shared'
}

function explain(error: unknown, old: Entry, blueprint: Blueprint): unknown {
  if (!failedWith(error, 'EINVAL') || error.call !== 'move_mount') return blueprint.explain(error)
  return refusal(error, `Nothing can go beneath the mount at ${quote(old.target)}: it or its replacement is a shared bind of that very directory, `
    + 'so propagation would cover it again, or else it is locked.', 'Give binds of the target itself the propagation "slave" or "private".')
}

export function replace(host: Host, id: string, spec: MountSpec): Mount {
  if (!host.features.replace) throw notSupported('Replacing a mount', '6.5')
  const old = lockMount(host, id)
  using place = reach(host, old)
  using handles = new Handles()
  const blueprint = prepare(host, spec, handles)
  checkTarget(place, blueprint.targetKind, false)
  const below = host.table.beneath(old)
  checkRoomFor(host, blueprint, 1 + below.length)
  checkNoCollateral(host, old, below)

  let handle
  try {
    const tree = handle = handles.keep(blueprint.build())
    host.board.checkOpen()
    host.board.calling(old.device, () => { attach(tree, place.handle, 'beneath') })
  } catch (error) {
    throw explain(error, old, blueprint)
  }
  // The old mount now stands on the new one, whose peers pass this unmount on. So propagation is set after it.
  tryUnmount(host, old, place, { lazy: true })
  const leaves = settlePropagation(host, spec, { action: 'create', handle, entry: host.table.of(handle) })
  return report(host.table.of(handle), { MAY_STRAND_COPIES: leaves || strandsCopies(host, old, below) })
}
