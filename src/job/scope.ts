import type { Features } from '../../schemas/info.js'
import type { Policy } from '../request/policy.js'
import type { Lookup } from '../table/lookup.js'
import type { Claims } from './claims.js'

/** Fixed at start, and the same for every thread. */
export interface ScopeSettings {
  policy: Policy
  features: Features
  /** Where private staging mounts are made. */
  scratchDirectory: string
}

/** What an operation runs against, on its worker thread. */
export interface Scope extends ScopeSettings {
  table: Lookup
  claims: Claims
}
