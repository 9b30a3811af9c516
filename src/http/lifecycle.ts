import { EventEmitter } from 'node:events'
import { Failure } from '../common/failure.js'

/** Where the service is in its life. Streams listen for `stopping`. */
export class Lifecycle extends EventEmitter<{ stopping: [] }> {
  #phase: 'starting' | 'ready' | 'stopping' = 'starting'

  constructor() {
    super()
    this.setMaxListeners(0)
  }

  get stopping(): boolean {
    return this.#phase === 'stopping'
  }

  markReady(): void {
    if (this.#phase === 'starting') this.#phase = 'ready'
  }

  markStopping(): void {
    this.#phase = 'stopping'
    this.emit('stopping')
  }

  /** Why the service takes no work now, if it does not. */
  obstacle(): Failure | undefined {
    if (this.#phase === 'ready') return undefined
    return this.stopping
      ? new Failure('SHUTTING_DOWN', 'The service is stopping and takes no new work.')
      : new Failure('NOT_READY', 'The service is still making the mounts of its --fstab.')
  }
}
