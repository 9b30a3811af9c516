/** A new mount or bind: pin the sources, lock the target, then reuse what is there or mount. */
import type { Mount, Plan } from '../../schemas/mount.js'
import { Handles, type Handle } from '../kernel/handle.js'
import type { Entry } from '../table/lookup.js'
import { Bind } from './bind.js'
import { checkRoomFor } from './capacity.js'
import { reusable } from './existing.js'
import type { Host } from './host.js'
import { install, prepare } from './install.js'
import { applyPropagation } from './propagation.js'
import type { CreateSpec, MountSpec } from './spec.js'
import { checkTarget, lockTarget, makeTarget } from './target.js'
import { Undo } from './undo.js'
import { report } from './warnings.js'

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

export function placeMount(host: Host, spec: CreateSpec, undo: Undo, { inBatch = false, overlook }: PlaceOptions = {}): Placed {
  using handles = new Handles()
  const blueprint = prepare(host, spec, handles)
  using place = lockTarget(host, spec.target)
  const existing = reusable(host, spec, blueprint, place, overlook)
  if (existing) return { action: 'reuse', handle: undo.handles.keep(place.handle.release()), entry: existing, madeSlave: false }

  checkTarget(place, blueprint.targetKind, spec.createTarget)
  checkRoomFor(host, blueprint)
  const madeSlave = inBatch && blueprint instanceof Bind && blueprint.entangled
  if (madeSlave) blueprint.disentangle()
  makeTarget(host, place, blueprint.targetKind, undo)
  return { action: 'create', ...install(host, blueprint, place, undo), madeSlave }
}

/**
 * Attaching under a shared parent makes any mount shared, so the propagation type goes on afterwards.
 * Returns whether that took a mount out of its peer group.
 */
export function settlePropagation(host: Host, spec: MountSpec, { action, handle, entry }: Omit<Placed, 'madeSlave'>): boolean {
  const { propagation } = spec
  if (propagation === undefined || (action === 'reuse' && (propagation === 'shared' || entry.propagation.type !== 'shared'))) return false
  return applyPropagation(host, handle, entry, propagation, spec.kind === 'bind' && spec.recursive)
}

export function create(host: Host, spec: CreateSpec): Outcome {
  using undo = new Undo()
  const placed = placeMount(host, spec, undo)
  const leaves = settlePropagation(host, spec, placed)
  const entry = spec.propagation === undefined ? placed.entry : host.table.of(placed.handle)
  undo.commit()
  return { action: placed.action, mount: report(entry, { MAY_STRAND_COPIES: leaves }) }
}
