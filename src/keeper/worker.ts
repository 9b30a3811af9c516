/** A worker thread: runs one operation at a time, with plain blocking calls. */
import { parentPort, workerData, type MessagePort } from 'node:worker_threads'
import type { ErrorCode } from '../../schemas/errors.js'
import type { FailureFacts } from '../common/failure.js'
import { Blocked, Claims } from '../job/claims.js'
import { lastResort } from '../job/refusal.js'
import type { Scope, ScopeSettings } from '../job/scope.js'
import { operations, type OperationName } from '../operations/catalog.js'
import { Lookup } from '../table/lookup.js'
import { buffersOf, type Snapshot } from '../table/snapshot.js'

export interface WorkerSetup {
  settings: ScopeSettings
  memory: SharedArrayBuffer
  slot: number
}

export type Order = { name: OperationName, args: unknown[] } | 'retire'

export type Answer =
  | { kind: 'ready' }
  | { kind: 'done', result: unknown }
  | { kind: 'failed', code: ErrorCode, detail: string, facts: FailureFacts }
  | { kind: 'blocked', slot: number, by: Blocked['by'] }
  | { kind: 'crashed', error: unknown }

const port = parentPort as MessagePort
const { settings, memory, slot } = workerData as WorkerSetup
const scope: Scope = { ...settings, table: new Lookup(settings.features), claims: new Claims(memory, slot) }

function perform(name: OperationName, args: unknown[]): Answer {
  // A plain unmount needs only to know which mount is which, and every change to that is announced.
  if (name !== 'unmount') scope.table.forget()
  scope.claims.begin()
  try {
    return { kind: 'done', result: (operations[name] as (scope: Scope, ...args: unknown[]) => unknown)(scope, ...args) }
  } catch (error) {
    if (error instanceof Blocked) return { kind: 'blocked', slot: error.slot, by: error.by }
    const failure = lastResort(error)
    return failure ? { kind: 'failed', code: failure.code, detail: failure.message, facts: failure.facts } : { kind: 'crashed', error }
  } finally {
    scope.claims.end()
  }
}

port.on('message', (order: Order) => {
  if (order !== 'retire') {
    const answer = perform(order.name, order.args)
    port.postMessage(answer, order.name === 'snapshot' && answer.kind === 'done' ? buffersOf(answer.result as Snapshot) : [])
    return
  }
  scope.table[Symbol.dispose]()
  port.close()
})
port.postMessage({ kind: 'ready' } satisfies Answer)
