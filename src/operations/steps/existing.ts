/** `ifMounted`: what to do about a mount that is already on the target. */
import type { Difference } from '../../../schemas/problem.js'
import { Failure, quote } from '../../common/failure.js'
import type { Place } from '../../confine/walk.js'
import type { Scope } from '../../job/scope.js'
import type { Blueprint } from '../../kinds/blueprint.js'
import { differ } from '../../kinds/compare.js'
import type { CreateSpec } from '../../request/spec.js'
import type { Entry } from '../../table/lookup.js'

export function alreadyMounted(existing: Entry, differences: Difference[], hint: string): Failure {
  const said = differences.slice(0, 5).map(({ field, wanted, found }) => `${field} is ${quote(found)}, not ${quote(wanted)}`).join('; ')
  const detail = `A mount of the type ${existing.fsType} is already at ${quote(existing.target)}${said === '' ? '' : `, and it differs: ${said}`}.`
  return new Failure('ALREADY_MOUNTED', detail, { mountedId: existing.id, differences, hint })
}

/**
 * A slave with no master is private, and under a shared parent any mount starts out shared: it still is
 * if the service was killed before the change, or has since got it back through propagation.
 */
function propagationDifferences(scope: Scope, wanted: CreateSpec['propagation'], existing: Entry): Difference[] {
  const found = existing.propagation.type
  if (wanted === undefined || (wanted === 'slave' && found === 'private')) return []
  if (found === 'shared' && scope.table.parentOf(existing)?.propagation.type === 'shared') return []
  return differ('propagation', wanted, found)
}

/** The mount to reuse, or nothing if a new one is to be made. `overlook`: fields that may differ. */
export function reusable(scope: Scope, spec: CreateSpec, blueprint: Blueprint, place: Place, overlook: string[] = []): Entry | undefined {
  if (!place.isMountPoint || spec.ifMounted === 'stack') return undefined
  const existing = scope.table.of(place.handle)
  const differences = [...blueprint.differences(existing, place.handle), ...propagationDifferences(scope, spec.propagation, existing)]
    .filter(({ field }) => !overlook.includes(field))
  if (spec.ifMounted === 'reuse' && differences.length === 0) return existing
  throw alreadyMounted(existing, differences, 'Change it with PATCH, replace it with PUT, remove it with DELETE, or set "ifMounted" to "stack".')
}
