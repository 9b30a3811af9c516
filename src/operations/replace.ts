/** Replacing with no instant uncovered: attach the new mount beneath the old (MOVE_MOUNT_BENEATH), then detach the old. */
import type { Mount } from '../../schemas/mount.js'
import { Failure, quote } from '../common/failure.js'
import { lockMount, pinMount } from '../confine/pin-mount.js'
import { collateral } from '../confine/side-effects.js'
import { checkTarget } from '../confine/target.js'
import { notSupported, refusal } from '../job/refusal.js'
import type { Scope } from '../job/scope.js'
import { attach } from '../kernel/descriptor.js'
import { Handles } from '../kernel/handle.js'
import { failedWith } from '../kernel/libc.js'
import type { Blueprint } from '../kinds/blueprint.js'
import { prepare } from '../kinds/registry.js'
import type { MountSpec } from '../request/spec.js'
import type { Entry } from '../table/lookup.js'
import { settlePropagation } from './create.js'
import { checkRoomFor } from './steps/capacity.js'
import { report } from './steps/warnings.js'
import { targetsOf, tryUnmount } from './unmount.js'

function checkNoCollateral(scope: Scope, old: Entry, below: Entry[]): void {
  const others = collateral(scope, old, below)
  if (others.length === 0) return
  throw new Failure('BUSY', `The mount at ${quote(old.target)} is a peer of its source, so removing it would also unmount ${quote(others[0]?.target ?? '')}.`, {
    submounts: targetsOf(others),
    hint: 'Use another target. A recursive bind that is read-only, from a source root, or made in a batch can always be replaced.',
  })
}

/** The kernel leaves a copy in place while it has submounts, and those of a mount that is not shared stay. */
function strandsCopies(scope: Scope, old: Entry, below: Entry[]): boolean {
  const parents = new Set(below.map(({ parentMountId }) => parentMountId))
  return [old, ...below].some(({ mountId, propagation }) => parents.has(mountId) && propagation.type !== 'shared')
    && scope.table.parentOf(old)?.propagation.type === 'shared'
}

function explain(error: unknown, old: Entry, blueprint: Blueprint): unknown {
  if (!failedWith(error, 'EINVAL') || error.call !== 'move_mount') return blueprint.explain(error)
  return refusal(error, `Nothing can go beneath the mount at ${quote(old.target)}: it or its replacement is a shared bind of that very directory, `
    + 'so propagation would cover it again, or else it is locked.', 'Give binds of the target itself the propagation "slave" or "private".')
}

export function replace(scope: Scope, id: string, spec: MountSpec): Mount {
  if (!scope.features.replace) throw notSupported('Replacing a mount', '6.5')
  const old = lockMount(scope, id)
  using place = pinMount(scope, old)
  using handles = new Handles()
  const blueprint = prepare(scope, spec, handles)
  checkTarget(place, blueprint.targetKind, false)
  const below = scope.table.beneath(old)
  checkRoomFor(scope, blueprint, 1 + below.length)
  checkNoCollateral(scope, old, below)

  let handle
  try {
    const tree = handle = handles.keep(blueprint.build())
    scope.claims.checkOpen()
    scope.claims.calling(old.device, () => { attach(tree, place.handle, 'beneath') })
  } catch (error) {
    throw explain(error, old, blueprint)
  }
  // The old mount now stands on the new one, whose peers pass this unmount on. So propagation is set after it.
  tryUnmount(scope, old, place, { lazy: true })
  const leaves = settlePropagation(scope, spec, { action: 'create', handle, entry: scope.table.of(handle) })
  return report(scope.table.of(handle), { MAY_STRAND_COPIES: leaves || strandsCopies(scope, old, below) })
}
