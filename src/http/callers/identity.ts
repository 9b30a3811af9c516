import type { Policy } from '../../request/policy.js'
import type { Workload } from '../../settings/callers.js'

/** Who has sent a request. */
export interface Identity {
  token: 'read' | 'write' | 'caller'
  /** A caller's grant. */
  policy?: Policy
  workload?: Workload
}

/** Tokens beyond the two of the flags. */
export interface MoreTokens {
  /** From what is in memory. */
  identify(presented: string): Identity | undefined
  /** After reading or fetching whatever may have changed. Throws if there is more to say than that the token is unknown. */
  verify(presented: string): Promise<Identity | undefined>
}
