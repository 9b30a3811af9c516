/** The checks of creating, without the changes. */
import { isDeepStrictEqual } from 'node:util'
import type { Plan } from '../../schemas/mount.js'
import { Failure, quote } from '../common/failure.js'
import { isWithin } from '../common/paths.js'
import { checkTarget, lockTarget } from '../confine/target.js'
import type { Scope } from '../job/scope.js'
import { Handles } from '../kernel/handle.js'
import type { Blueprint } from '../kinds/blueprint.js'
import { prepare } from '../kinds/registry.js'
import type { CreateSpec } from '../request/spec.js'
import { atIndex } from './batch.js'
import { checkCapacity } from './steps/capacity.js'
import { reusable } from './steps/existing.js'

/** What earlier mounts of a batch would have made. Nothing beneath those can be looked at. */
interface Pretence {
  made: CreateSpec[]
  mounts: number
}

function sourcesOf(spec: CreateSpec): string[] {
  return spec.kind === 'bind' ? [spec.source] : [spec.source, ...spec.layers.map(({ path }) => path)]
}

/** For a target that an earlier mount of the batch takes. */
function repeats(spec: CreateSpec, earlier: CreateSpec): boolean {
  if (spec.ifMounted === 'stack') return false
  if (spec.ifMounted === 'reuse' && isDeepStrictEqual(spec, { ...earlier, ifMounted: 'reuse', createTarget: spec.createTarget })) return true
  throw new Failure('ALREADY_MOUNTED', `An earlier mount of the batch takes the target ${quote(spec.target)}.`)
}

/** Returns whether the mount that is there would be reused. */
function inspectTarget(scope: Scope, spec: CreateSpec, blueprint: Blueprint | undefined): boolean {
  using place = lockTarget(scope, spec.target)
  if (!blueprint) return false
  if (reusable(scope, spec, blueprint, place)) return true
  checkTarget(place, blueprint.targetKind, spec.createTarget)
  if (!place.exists && scope.table.of(place.handle).flags.readOnly) {
    throw new Failure('KERNEL_REFUSED', `The mount point ${quote(place.path)} cannot be made: ${quote(place.reached)} is read-only.`, { errno: 'EROFS' })
  }
  return false
}

export function dryRun(scope: Scope, spec: CreateSpec, pretence: Pretence = { made: [], mounts: 0 }): Plan {
  const isPretended = (path: string): boolean => pretence.made.some(({ target }) => isWithin(path, target))
  const earlier = pretence.made.findLast(({ target }) => isWithin(spec.target, target))
  if (earlier?.target === spec.target && repeats(spec, earlier)) return { action: 'reuse' }

  using handles = new Handles()
  const blueprint = sourcesOf(spec).some(isPretended) ? undefined : prepare(scope, spec, handles)
  if (!earlier && inspectTarget(scope, spec, blueprint)) return { action: 'reuse' }
  try {
    blueprint?.rehearse()
  } catch (error) {
    throw blueprint?.explain(error)
  }
  pretence.made.push(spec)
  pretence.mounts += blueprint?.size() ?? 1
  checkCapacity(scope, pretence.mounts)
  return { action: 'create' }
}

export function dryRunBatch(scope: Scope, specs: CreateSpec[]): Plan[] {
  const pretence: Pretence = { made: [], mounts: 0 }
  return specs.map((spec, index) => atIndex(index, () => dryRun(scope, spec, pretence)))
}
