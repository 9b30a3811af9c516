/** Everything that a worker thread can be asked to do. Each runs whole in one hop. */
import type { Mount } from '../../schemas/mount.js'
import type { Entry } from '../table/lookup.js'
import { readProcessTable, takeSnapshot, type Snapshot } from '../table/snapshot.js'
import { batch } from './batch.js'
import { create } from './create.js'
import { dryRun, dryRunBatch } from './dry-run.js'
import { abortStuck, evict, survey } from './evict.js'
import { health } from './health.js'
import type { Host } from './host.js'
import { move } from './move.js'
import { changePropagation } from './propagation.js'
import { findMount } from './reach.js'
import { remount } from './remount.js'
import { replace } from './replace.js'
import { sweepStages } from './stage.js'
import { unmount } from './unmount.js'
import { report } from './warnings.js'

export const operations = {
  create,
  batch,
  dryRun,
  dryRunBatch,
  replace,
  remount,
  changePropagation,
  move,
  unmount,
  health,
  survey,
  abortStuck,
  evict,
  sweepStages,
  get: (host: Host, id: string): Mount => report(findMount(host, id)),
  entries: (host: Host, ids: string[]): (Entry | undefined)[] => ids.map((id) => host.table.byId(id)),
  snapshot: (host: Host): Snapshot => takeSnapshot(host.table, host.features.uniqueIds),
  processTable: (_host: Host, pid: number): Uint8Array | undefined => readProcessTable(pid),
}

export type OperationName = keyof typeof operations
export type ArgumentsOf<N extends OperationName> = typeof operations[N] extends (host: Host, ...args: infer A) => unknown ? A : never
export type ResultOf<N extends OperationName> = ReturnType<typeof operations[N]>
