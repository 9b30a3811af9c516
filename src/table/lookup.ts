/** Fresh answers about single mounts, for operations. With statmount none of them reads the table. */
import type { Features } from '../../schemas/info.js'
import { Failure } from '../common/failure.js'
import { isBeneath } from '../common/paths.js'
import type { Handle } from '../kernel/handle.js'
import { ChangeFlag } from '../kernel/notify.js'
import { closeNamespace, countMounts, listMounts, mountLine, mountNumbers } from '../kernel/statmount.js'
import { fingerprintId, isIdOf, noteNewMount } from './fingerprint.js'
import { parseLine, parseTable, type Parsed } from './mountinfo.js'
import { readMountinfo, readOpenMountinfo } from './read.js'
import { descendants, visibleAt } from './tree.js'

/** A mount of this namespace. */
export interface Entry extends Parsed {
  id: string
  parentId: string | null
}

const UNIQUE_ID = /^[1-9]\d{0,14}$/

function parsedOrNothing(line: string | undefined): Parsed | undefined {
  const parsed = line === undefined ? undefined : parseLine(line)
  return typeof parsed === 'string' ? undefined : parsed
}

/** Parents that are not among the mounts have no id. */
export function withFingerprints(mounts: Parsed[]): Entry[] {
  const ids = new Map(mounts.map((parsed) => [parsed.mountId, fingerprintId(parsed)]))
  return mounts.map((parsed) => ({ ...parsed, id: ids.get(parsed.mountId) ?? '', parentId: ids.get(parsed.parentMountId) ?? null }))
}

export class Lookup implements Disposable {
  readonly #changed: ChangeFlag
  #text: Buffer | undefined
  #all: { text: Buffer, mounts: Parsed[] } | undefined
  #lastCount: number | undefined

  /** `foreign` is the open mountinfo of another namespace, whose ids are always fingerprints. */
  constructor(private readonly features: Pick<Features, 'uniqueIds' | 'statmount'>, private readonly foreign?: Handle) {
    this.#changed = new ChangeFlag(foreign?.duplicate())
  }

  /** Call at the start of an operation, and after a change that the kernel does not announce. */
  forget(): void {
    this.#text = this.#all = undefined
  }

  byId(id: string): Entry | undefined {
    if (this.features.uniqueIds) return UNIQUE_ID.test(id) ? this.#byUniqueId(Number(id)) : undefined
    const text = this.#text
    const entry = this.#fingerprinted(parseInt(id, 10))
    if (entry && (entry.id === id || isIdOf(id, entry))) return entry
    // Renaming a directory changes fingerprints unannounced, so only a fresh reading can say no.
    if (text !== this.#text || !entry) return undefined
    this.forget()
    return this.byId(id)
  }

  /** The mount that a pinned place is on. */
  of(handle: Handle): Entry {
    const entry = this.features.uniqueIds ? this.#byUniqueId(this.#uniqueIdOf(handle)) : this.#fingerprinted(handle.stat.mountId)
    if (!entry) throw new Failure('MOUNT_NOT_FOUND', 'Another process unmounted the mount while this request was using it.')
    return entry
  }

  /** Like `of`, for a mount that has just been attached. */
  ofNew(handle: Handle): Entry {
    const entry = this.of(handle)
    if (this.features.uniqueIds) return entry
    noteNewMount(entry)
    return Object.assign(entry, { id: fingerprintId(entry) })
  }

  /** The topmost mount on exactly this path. No filesystem is asked anything. */
  at(path: string): Entry | undefined {
    const parsed = visibleAt(this.all(), path)
    return parsed?.target === path ? this.entryOf(parsed) : undefined
  }

  /** A line of `all` with its ids, if the mount is still there. */
  entryOf({ mountId }: Parsed): Entry | undefined {
    return this.features.uniqueIds ? this.#byUniqueId(this.#searchUniqueId(mountId)) : this.#fingerprinted(mountId)
  }

  isOn(handle: Handle, entry: Entry): boolean {
    return this.features.uniqueIds ? String(this.#uniqueIdOf(handle)) === entry.id : handle.stat.mountId === entry.mountId
  }

  parentOf(entry: Entry): Entry | undefined {
    return entry.parentId === null ? undefined : this.byId(entry.parentId)
  }

  /** Every mount beneath `top` or stacked on it, in the kernel's order. */
  beneath(top: Entry): Entry[] {
    if (this.features.uniqueIds) return listMounts(Number(top.id)).flatMap((id) => this.#byUniqueId(id) ?? [])
    const table = this.all()
    const inside = new Set(descendants(table, top))
    return withFingerprints([top, ...table.filter((parsed) => inside.has(parsed))]).slice(1)
  }

  all(): Parsed[] {
    const text = this.#mountinfo()
    if (this.#all?.text !== text) this.#all = { text, mounts: parseTable(text) }
    return this.#all.mounts
  }

  /** The mounts strictly beneath any of these directories. */
  within(directories: string[]): Parsed[] {
    return this.all().filter(({ target }) => directories.some((directory) => isBeneath(target, directory)))
  }

  /** The number of mounts in the namespace, or a little more. */
  count(): number {
    if (this.features.uniqueIds) return countMounts()
    const text = this.#mountinfo()
    let lines = 0
    for (let at = -1; (at = text.indexOf(0x0a, at + 1)) >= 0;) lines++
    return this.#lastCount = lines
  }

  /** Like `count`, but out of date rather than paid for with a reading of the table. */
  estimate(): number {
    return this.#lastCount ?? this.count()
  }

  #mountinfo(): Buffer {
    if (this.#changed.take()) this.forget()
    return this.#text ??= this.foreign ? readOpenMountinfo(this.foreign.fd) : readMountinfo()
  }

  #parsed(mountId: number): Parsed | undefined {
    const text = this.#mountinfo()
    const prefix = `${mountId} `
    // A read that spans an unmount can hold a reused id twice. The later line is the living mount.
    const start = text.lastIndexOf(`\n${prefix}`) + 1
    const line = text.toString('latin1', start, text.indexOf(0x0a, start))
    return line.startsWith(prefix) ? parsedOrNothing(line) : undefined
  }

  #fingerprinted(mountId: number): Entry | undefined {
    const parsed = this.#parsed(mountId)
    if (!parsed) return undefined
    const parent = this.#parsed(parsed.parentMountId)
    return Object.assign(parsed, { id: fingerprintId(parsed), parentId: parent ? fingerprintId(parent) : null })
  }

  #byUniqueId(id: number | undefined): Entry | undefined {
    if (id === undefined) return undefined
    const found = this.features.statmount ? mountLine(id) : undefined
    const numbers = this.features.statmount ? found : mountNumbers(id)
    if (!numbers) return undefined
    const parsed = found ? parsedOrNothing(found.line) : this.#parsed(numbers.mountId)
    // A line from mountinfo is this mount's only if the mount outlived the reading.
    if (!parsed || !(found ?? mountNumbers(id))) return undefined
    return Object.assign(parsed, { id: String(id), parentId: String(numbers.parentId) })
  }

  #uniqueIdOf(handle: Handle): number | undefined {
    return handle.uniqueMountId() ?? this.#searchUniqueId(handle.stat.mountId)
  }

  #searchUniqueId(mountId: number): number | undefined {
    return listMounts().findLast((id) => mountNumbers(id)?.mountId === mountId)
  }

  [Symbol.dispose](): void {
    this.#changed[Symbol.dispose]()
    if (!this.foreign) closeNamespace()
  }
}
