/** The main thread's side of every operation: normalise, check policy, hand to a worker, keep the table current. */
import type { Logger } from 'pino'
import type { Health, Mount, Plan } from '../../schemas/mount.js'
import type { UnmountQuery } from '../../schemas/queries.js'
import type { CreateRequest, MoveRequest, PropagationRequest, RemountRequest, ReplaceRequest } from '../../schemas/requests.js'
import { Failure, messageOf } from '../common/failure.js'
import { cleanPath } from '../common/paths.js'
import type { ScopeSettings } from '../job/scope.js'
import type { BatchOptions, BatchOutcome } from '../operations/batch.js'
import type { ArgumentsOf, OperationName, ResultOf } from '../operations/catalog.js'
import type { Outcome } from '../operations/create.js'
import { checkMount, checkPath, checkRemount, isManaged } from '../request/policy.js'
import { createSpec, mountSpec, remountSpec, type CreateSpec } from '../request/spec.js'
import { isRemote } from '../request/types.js'
import { LiveTable } from '../table/live-table.js'
import { anonymousRows, type Row } from '../table/rows.js'
import { Watcher } from '../table/watcher.js'
import { Expired, Pool } from './pool.js'

/** Leaves room for the answer to arrive within two seconds. */
const HEALTH_TIMEOUT_MS = 1500
/** How long a server may keep silent before a request takes its mount for dead. */
const VERDICT_TIMEOUT_MS = 5000
const START_TIMEOUT_MS = 60_000

/** Where a write that outlives its deadline is reported. */
export interface WriteLog {
  warn(facts: object, message: string): void
}

export class Keeper {
  readonly pool: Pool
  readonly table: LiveTable
  readonly watcher: Watcher
  readonly #broken = new Set<string>()

  constructor(readonly settings: ScopeSettings, readonly timeoutMs: number, log: Logger) {
    this.pool = new Pool(settings, (error) => { log.error({ err: error }, 'a worker thread failed') })
    this.table = new LiveTable({
      snapshot: (): Promise<ResultOf<'snapshot'>> => this.run('snapshot'),
      entries: (ids): Promise<ResultOf<'entries'>> => this.run('entries', ids),
    })
    this.watcher = new Watcher(this.table, settings.features.fanotify, (error) => { log.warn({ err: error }, 'reading the mount table failed') })
  }

  run<N extends OperationName>(name: N, ...args: ArgumentsOf<N>): Promise<ResultOf<N>> {
    return this.pool.run(name, args, { timeoutMs: this.timeoutMs })
  }

  /** Waits for the first thread, whose start must not count against a short --timeout. */
  async prepare(): Promise<void> {
    await this.pool.run('sweepStages', [], { timeoutMs: START_TIMEOUT_MS })
  }

  async create(request: CreateRequest, log: WriteLog): Promise<Outcome> {
    return this.#write(log, 'create', ...await this.#withFaults([this.#checked(request)] as [CreateSpec]))
  }

  async dryRun(request: CreateRequest): Promise<Plan> {
    return this.run('dryRun', ...await this.#withFaults([this.#checked(request)] as [CreateSpec]))
  }

  async batch(requests: CreateRequest[], log: WriteLog, options?: BatchOptions): Promise<BatchOutcome> {
    return this.#write(log, 'batch', await this.#withFaults(this.checkAll(requests)), options)
  }

  async dryRunBatch(requests: CreateRequest[]): Promise<Plan[]> {
    return this.run('dryRunBatch', await this.#withFaults(this.checkAll(requests)))
  }

  async replace(id: string, request: ReplaceRequest, log: WriteLog): Promise<Mount> {
    const spec = mountSpec(request)
    checkMount(this.settings.policy, spec)
    return this.#write(log, 'replace', id, spec)
  }

  async remount(id: string, request: RemountRequest, log: WriteLog): Promise<Mount> {
    const spec = remountSpec(request)
    checkRemount(this.settings.policy, spec)
    return this.#write(log, 'remount', id, spec)
  }

  changePropagation(id: string, request: PropagationRequest, log: WriteLog): Promise<Mount> {
    return this.#write(log, 'changePropagation', id, request)
  }

  async move(id: string, { target, createTarget = true, ifMounted = 'fail' }: MoveRequest, log: WriteLog): Promise<Mount> {
    return this.#write(log, 'move', id, { target: cleanPath(target, '"target"'), createTarget, ifMounted })
  }

  /** Resolves to the target that the mount had. */
  unmount(id: string, query: UnmountQuery, log: WriteLog): Promise<string> {
    return this.#write(log, 'unmount', id, query)
  }

  async health(id: string, timeoutMs = Math.min(HEALTH_TIMEOUT_MS, this.timeoutMs)): Promise<Health> {
    const health = await this.pool.run('health', [id], { timeoutMs }).catch((error: unknown): Health => {
      if (error instanceof Expired && !error.queued) return { status: 'unresponsive' }
      throw error
    })
    if (health.status === 'broken') this.#broken.add(id)
    else this.#broken.delete(id)
    return health
  }

  /** Mounts beneath the roots that the table shows as failed, or whose last health check found them so. */
  async countBroken(): Promise<number> {
    const rows = (await this.table.rows()).filter(({ target }) => isManaged(this.settings.policy, target))
    const present = new Set(rows.map(({ id }) => id))
    for (const id of this.#broken) if (!present.has(id)) this.#broken.delete(id)
    const disks = rows.filter(({ id, source }) => source.startsWith('/dev/') && !this.#broken.has(id ?? ''))
    return this.#broken.size + (disks.length === 0 ? [] : await this.run('showsFault', disks.map(({ line }) => line))).filter(Boolean).length
  }

  /** The table of this namespace, or of the one that a process is in. */
  async rows(pid: number | undefined, fresh: boolean): Promise<readonly Row[]> {
    const foreign = pid === undefined ? undefined : await this.run('processTable', pid)
    return foreign ? anonymousRows(foreign) : this.table.rows(fresh)
  }

  /** Every request of a batch is checked before any is mounted. */
  checkAll(requests: CreateRequest[]): CreateSpec[] {
    return requests.map((request, index) => {
      try {
        return this.#checked(request)
      } catch (error) {
        throw error instanceof Failure ? error.with({ index }) : error
      }
    })
  }

  /** A worker cannot put a limit on a call of its own, so a remote mount that is on a target is asked first, apart. */
  async #withFaults<T extends CreateSpec[]>(specs: T): Promise<T> {
    const curious = specs.filter((spec) => spec.ifMounted === 'replace' && !this.settings.features.replace
      || (spec.kind === 'filesystem' && isRemote(spec.type) && spec.ifMounted !== 'stack'))
    if (curious.length === 0) return specs
    const ids = await this.run('remoteMountsAt', curious.map(({ target }) => target))
    await Promise.all(curious.map(async (spec, index) => {
      const id = ids[index]
      if (id === undefined) return
      const health = await this.health(id, Math.min(VERDICT_TIMEOUT_MS, this.timeoutMs / 2)).catch(() => undefined)
      if (health && health.status !== 'healthy') spec.remoteFault = { ...health, id }
    }))
    return specs
  }

  #checked(request: CreateRequest): CreateSpec {
    const spec = createSpec(request)
    checkMount(this.settings.policy, spec)
    checkPath(this.settings.policy, 'target', spec.target, 'The target')
    return spec
  }

  async #write<N extends OperationName>(log: WriteLog, name: N, ...args: ArgumentsOf<N>): Promise<ResultOf<N>> {
    const onLate = (error: unknown): void => {
      this.table.invalidate()
      const outcome = error === undefined ? 'ok' : error instanceof Failure ? error.code : 'INTERNAL_ERROR'
      log.warn({ operation: name, outcome, detail: error === undefined ? undefined : messageOf(error) }, 'an operation finished after its deadline')
    }
    // A failed write leaves nothing behind that the kernel has not announced.
    const result = await this.pool.run(name, args, { timeoutMs: this.timeoutMs, onLate })
    this.table.invalidate()
    await this.watcher.catchUp(name !== 'remount' && name !== 'changePropagation')
    return result
  }
}
