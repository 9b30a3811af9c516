import type { Features } from '../../schemas/info.js'
import type { Lookup } from '../table/lookup.js'
import type { Board } from './board.js'
import type { Policy } from './policy.js'

/** Fixed at start, and the same for every thread. */
export interface HostSettings {
  policy: Policy
  features: Features
  /** Where private staging mounts are made. */
  scratchDirectory: string
}

/** What an operation runs against, on its worker thread. */
export interface Host extends HostSettings {
  table: Lookup
  board: Board
}
