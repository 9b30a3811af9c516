/** The table as lists and events use it: each mount serialised once, and reused for as long as its line stands. */
import { setImmediate } from 'node:timers/promises'
import type { PropagationType } from '../../schemas/mount.js'
import { fingerprintId } from './fingerprint.js'
import { linesOf, NO_IDS, parseLine, toMount, type Ids, type Parsed } from './mountinfo.js'
import type { Snapshot } from './snapshot.js'
import type { Node } from './tree.js'

export interface Row extends Node, Ids {
  line: string
  device: string
  source: string
  fsType: string
  propagation: PropagationType
  /** The Mount. */
  json: string
}

/** Parsing this many new lines takes a few milliseconds; then other requests get a turn. */
const LINES_PER_TURN = 500

export function rowOf(parsed: Parsed, ids: Ids): Row {
  const { line, mountId, parentMountId, device, target, source, fsType } = parsed
  const json = JSON.stringify(toMount(parsed, ids))
  return { id: ids.id, parentId: ids.parentId, line, mountId, parentMountId, device, target, source, fsType, propagation: parsed.propagation.type, json }
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

/** Rows of a table that is not ours, and so has no ids. */
export async function anonymousRows(text: Uint8Array): Promise<Row[]> {
  const rows: Row[] = []
  for (const line of linesOf(asBuffer(text))) {
    const parsed = parseLine(line)
    if (typeof parsed !== 'string' && rows.push(rowOf(parsed, NO_IDS)) % LINES_PER_TURN === 0) await setImmediate()
  }
  return rows
}

/** Turns one snapshot after another into rows. Calls must not overlap. */
export class RowBuilder {
  #rows: readonly Row[] = []
  #byMountId = new Map<number, Row>()
  #last: Snapshot | undefined

  /** The very same array as before if nothing has changed. */
  async build(snapshot: Snapshot): Promise<readonly Row[]> {
    if (this.#isRepeat(snapshot)) return this.#rows
    const lines = new Map<number, string>()
    for (const line of linesOf(asBuffer(snapshot.text))) {
      const mountId = parseInt(line, 10)
      // An id that was reused during the reading comes twice. The later line is the living mount.
      lines.delete(mountId)
      lines.set(mountId, line)
    }
    const ids = snapshot.pairs ? uniqueIds(snapshot.pairs) : await this.#fingerprints(lines)
    for (const entry of snapshot.late) {
      lines.delete(entry.mountId)
      lines.set(entry.mountId, entry.line)
      ids.set(entry.mountId, entry.id)
    }

    const rows = new Map<number, Row>()
    let made = 0
    for (const [mountId, line] of lines) {
      const id = ids.get(mountId)
      if (id === undefined) continue
      const old = this.#byMountId.get(mountId)
      if (old?.line === line && old.id === id && old.parentId === (ids.get(old.parentMountId) ?? null)) {
        rows.set(mountId, old)
        continue
      }
      const parsed = parseLine(line)
      if (typeof parsed !== 'string') rows.set(mountId, rowOf(parsed, { id, parentId: ids.get(parsed.parentMountId) ?? null }))
      if (++made % LINES_PER_TURN === 0) await setImmediate()
    }
    this.#last = snapshot
    this.#byMountId = rows
    return this.#rows = [...rows.values()]
  }

  #isRepeat({ text, pairs, late }: Snapshot): boolean {
    const last = this.#last
    const bytes = (numbers: Float64Array = new Float64Array()): Buffer => Buffer.from(numbers.buffer)
    return last?.late.length === 0 && late.length === 0 && asBuffer(text).equals(last.text) && bytes(pairs).equals(bytes(last.pairs))
  }

  async #fingerprints(lines: Map<number, string>): Promise<Map<number, string>> {
    const ids = new Map<number, string>()
    let made = 0
    for (const [mountId, line] of lines) {
      const old = this.#byMountId.get(mountId)
      if (old?.line === line && old.id !== null) {
        ids.set(mountId, old.id)
        continue
      }
      const parsed = parseLine(line)
      if (typeof parsed !== 'string') ids.set(mountId, fingerprintId(parsed))
      if (++made % LINES_PER_TURN === 0) await setImmediate()
    }
    return ids
  }
}

function uniqueIds(pairs: Float64Array): Map<number, string> {
  const ids = new Map<number, string>()
  for (let at = 0; at < pairs.length; at += 2) ids.set(pairs[at] ?? 0, String(pairs[at + 1]))
  return ids
}
