/** A new mount or bind: pin the sources, lock the target, then reuse what is there or mount. */
import type { Mount, Plan } from '../../schemas/mount.js'
import { checkTarget, lockTarget, makeTarget } from '../confine/target.js'
import type { Scope } from '../job/scope.js'
import { Undo } from '../job/undo.js'
import { Handles, type Handle } from '../kernel/handle.js'
import { Bind } from '../kinds/bind.js'
import { prepare } from '../kinds/registry.js'
import type { CreateSpec, MountSpec } from '../request/spec.js'
import type { Entry } from '../table/lookup.js'
import { applyPropagation } from './propagation.js'
import { checkRoomFor } from './steps/capacity.js'
import { reusable } from './steps/existing.js'
import { install } from './steps/install.js'
import { report } from './steps/warnings.js'

export interface Outcome extends Plan {
  mount: Mount
}

/** A mount that is in place but can still be taken back. */
export interface Placed extends Plan {
  handle: Handle
  entry: Entry
  madeSlave: boolean
}

export interface PlaceOptions {
  /** Whether a later failure may take the mount back. */
  inBatch?: boolean
  /** Fields in which a mount that is already there may differ. */
  overlook?: string[]
}

export function placeMount(scope: Scope, spec: CreateSpec, undo: Undo, { inBatch = false, overlook }: PlaceOptions = {}): Placed {
  using handles = new Handles()
  const blueprint = prepare(scope, spec, handles)
  using place = lockTarget(scope, spec.target)
  const existing = reusable(scope, spec, blueprint, place, overlook)
  if (existing) return { action: 'reuse', handle: undo.handles.keep(place.handle.release()), entry: existing, madeSlave: false }

  checkTarget(place, blueprint.targetKind, spec.createTarget)
  checkRoomFor(scope, blueprint)
  const madeSlave = inBatch && blueprint instanceof Bind && blueprint.entangled
  if (madeSlave) blueprint.disentangle()
  makeTarget(scope, place, blueprint.targetKind, undo)
  return { action: 'create', ...install(scope, blueprint, place, undo), madeSlave }
}

/**
 * Attaching under a shared parent makes any mount shared, so the propagation type goes on afterwards.
 * Returns whether that took a mount out of its peer group.
 */
export function settlePropagation(scope: Scope, spec: MountSpec, { action, handle, entry }: Omit<Placed, 'madeSlave'>): boolean {
  const { propagation } = spec
  if (propagation === undefined || (action === 'reuse' && (propagation === 'shared' || entry.propagation.type !== 'shared'))) return false
  return applyPropagation(scope, handle, entry, propagation, spec.kind === 'bind' && spec.recursive)
}

export function create(scope: Scope, spec: CreateSpec): Outcome {
  using undo = new Undo()
  const placed = placeMount(scope, spec, undo)
  const leaves = settlePropagation(scope, spec, placed)
  const entry = spec.propagation === undefined ? placed.entry : scope.table.of(placed.handle)
  undo.commit()
  return { action: placed.action, mount: report(entry, { MAY_STRAND_COPIES: leaves }) }
}
