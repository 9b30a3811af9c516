/** The checks of creating, without the changes. */
import { isDeepStrictEqual } from 'node:util'
import type { Plan } from '../../schemas/mount.js'
import { Failure, quote } from '../failure.js'
import { Handles } from '../kernel/handle.js'
import { isWithin } from '../paths.js'
import { atIndex } from './batch.js'
import type { Blueprint } from './blueprint.js'
import { checkCapacity } from './capacity.js'
import { reusable } from './existing.js'
import type { Host } from './host.js'
import { prepare } from './install.js'
import type { CreateSpec } from './spec.js'
import { checkTarget, lockTarget } from './target.js'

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
function inspectTarget(host: Host, spec: CreateSpec, blueprint: Blueprint | undefined): boolean {
  using place = lockTarget(host, spec.target)
  if (!blueprint) return false
  if (reusable(host, spec, blueprint, place)) return true
  checkTarget(place, blueprint.targetKind, spec.createTarget)
  if (!place.exists && host.table.of(place.handle).flags.readOnly) {
    throw new Failure('KERNEL_REFUSED', `The mount point ${quote(place.path)} cannot be made: ${quote(place.reached)} is read-only.`, { errno: 'EROFS' })
  }
  return false
}

export function dryRun(host: Host, spec: CreateSpec, pretence: Pretence = { made: [], mounts: 0 }): Plan {
  const isPretended = (path: string): boolean => pretence.made.some(({ target }) => isWithin(path, target))
  const earlier = pretence.made.findLast(({ target }) => isWithin(spec.target, target))
  if (earlier?.target === spec.target && repeats(spec, earlier)) return { action: 'reuse' }

  using handles = new Handles()
  const blueprint = sourcesOf(spec).some(isPretended) ? undefined : prepare(host, spec, handles)
  if (!earlier && inspectTarget(host, spec, blueprint)) return { action: 'reuse' }
  try {
    blueprint?.rehearse()
  } catch (error) {
    throw blueprint?.explain(error)
  }
  pretence.made.push(spec)
  pretence.mounts += blueprint?.size() ?? 1
  checkCapacity(host, pretence.mounts)
  return { action: 'create' }
}

export function dryRunBatch(host: Host, specs: CreateSpec[]): Plan[] {
  const pretence: Pretence = { made: [], mounts: 0 }
  return specs.map((spec, index) => atIndex(index, () => dryRun(host, spec, pretence)))
}
