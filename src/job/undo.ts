import { Handles } from '../kernel/handle.js'

/** Steps that take back what an operation has done. They run, last first, unless it commits. */
export class Undo implements Disposable {
  /** Descriptors that the steps need. */
  readonly handles = new Handles()
  #steps: (() => void)[] = []

  get mark(): number {
    return this.#steps.length
  }

  add(step: () => void): void {
    this.#steps.push(step)
  }

  rollBackTo(mark: number): void {
    for (const step of this.#steps.splice(mark).reverse()) {
      try {
        step()
      } catch {
        // A step fails when another process has removed what it would. The other steps must still run.
      }
    }
  }

  commit(): void {
    this.#steps = []
  }

  [Symbol.dispose](): void {
    this.rollBackTo(0)
    this.handles[Symbol.dispose]()
  }
}
