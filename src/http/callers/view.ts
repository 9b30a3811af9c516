/** What a caller is shown of the rows and events that all readers share. */
import { mayKnowOrigin, maySee, type Policy } from '../../request/policy.js'
import type { MountEvent } from '../../table/event-log.js'
import { parseLine, type Parsed } from '../../table/mountinfo.js'
import { rowOf, type Row } from '../../table/rows.js'

export function asKnown(policy: Policy, row: Row): Row {
  return mayKnowOrigin(policy, row.origin) ? row : rowOf(parseLine(row.line) as Parsed, row)
}

/** To a reader who sees one end of it, a move is a mount or an unmount. */
export function asSeen(policy: Policy, { type, row, from }: MountEvent): MountEvent | undefined {
  const [now, before] = [maySee(policy, row.target), from && maySee(policy, from.target)]
  if (!now) return from && before ? { type: 'unmounted', row: asKnown(policy, from) } : undefined
  return before === false ? { type: 'mounted', row: asKnown(policy, row) } : { type, row: asKnown(policy, row), from }
}
