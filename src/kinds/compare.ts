/** Whether a mount that is already there is the one asked for. Only the kernel's report is known, not the first request. */
import { readFileSync } from 'node:fs'
import { totalmem } from 'node:os'
import type { Flags } from '../../schemas/mount.js'
import type { Difference } from '../../schemas/problem.js'
import { PAGE_SIZE } from '../kernel/classic.js'
import type { FsOption } from '../request/options.js'
import type { FilesystemSpec } from '../request/spec.js'
import type { Parsed } from '../table/mountinfo.js'
import { isSecret, keyOf, MASK } from '../table/option-list.js'

type Value = string | number | boolean | bigint

export function differ(field: string, wanted: Value, found: Value): Difference[] {
  return String(wanted) === String(found) ? [] : [{ field, wanted: String(wanted).toWellFormed(), found: String(found).toWellFormed() }]
}

export function flagDifferences(wanted: Partial<Flags>, found: Flags, where = ''): Difference[] {
  return Object.entries(wanted).flatMap(([name, value]) => differ(`flags.${name}${where}`, value, found[name as keyof Flags]))
}

export function shownOptions({ superOptions }: Parsed): FsOption[] {
  return superOptions.map((option) => {
    const key = keyOf(option)
    return key === option ? { key } : { key, value: option.slice(key.length + 1).replace(/^"([^]*)"$/, '$1') }
  })
}

/** A number as the kernel reads one: decimal, octal or hexadecimal, with a binary suffix or a percentage of memory. */
function amount(text: string): bigint | undefined {
  const [, digits, suffix = '', percent] = /^(0x[\da-f]{1,16}|0[0-7]{0,22}|[1-9]\d{0,19})([kmgtpe]?)(%?)$/i.exec(text) ?? []
  if (digits === undefined) return undefined
  const value = BigInt(digits.replace(/^0(?=\d)/, '0o')) << BigInt(suffix === '' ? 0 : 10 * ('kmgtpe'.indexOf(suffix.toLowerCase()) + 1))
  return percent ? value * BigInt(totalmem()) / 100n : value
}

/** mountinfo shows owners as the first user namespace sees them, which matters in a sandbox without root. */
function outerId(kind: 'uid' | 'gid', text: string): string {
  const id = Number(amount(text))
  for (const line of readFileSync(`/proc/self/${kind}_map`, 'latin1').trim().split('\n')) {
    const [inside = 0, outside = 0, count = 0] = line.trim().split(/\s+/).map(Number)
    if (id >= inside && id < inside + count) return String(outside + id - inside)
  }
  return text
}

/** tmpfs shows its settings in units of its own and leaves out defaults, so both sides are spelt in full. */
function tmpfsSettings(options: FsOption[]): Record<'size' | 'nr_inodes' | 'mode' | 'uid' | 'gid' | 'huge' | 'noswap', string> {
  const page = BigInt(PAGE_SIZE)
  const halfOfMemory = BigInt(totalmem()) / page / 2n
  const size = (pages: bigint): string => pages === halfOfMemory ? 'default' : `${pages * page / 1024n}k`
  const settings = { size: 'default', nr_inodes: 'default', mode: '1777', uid: '0', gid: '0', huge: 'never', noswap: 'false' }
  for (const { key, value = 'true' } of options) {
    const number = amount(value)
    if (key === 'size') settings.size = number === undefined ? value : size((number + page - 1n) / page)
    else if (key === 'nr_blocks') settings.size = number === undefined ? value : size(number)
    else if (key === 'nr_inodes') settings.nr_inodes = number === halfOfMemory ? 'default' : String(number ?? value)
    else if (key === 'mode') settings.mode = /^[0-7]+$/.test(value) ? (parseInt(value, 8) & 0o7777).toString(8) : value
    else if (key === 'uid' || key === 'gid' || key === 'huge' || key === 'noswap') settings[key] = value
  }
  return settings
}

function tmpfsDifferences(wanted: FsOption[], shown: FsOption[]): Difference[] {
  const [asked, found] = [tmpfsSettings(wanted), tmpfsSettings(shown)]
  asked.uid = outerId('uid', asked.uid)
  asked.gid = outerId('gid', asked.gid)
  return Object.entries(asked).flatMap(([key, value]) => differ(`options.${key}`, value, found[key as keyof typeof found]))
}

function sameValue(wanted: string, found: string): boolean {
  const number = amount(wanted)
  // Some filesystems complete a value, as in vers=4 and vers=4.2, or compress=zstd and compress=zstd:3.
  return wanted === found || (number !== undefined && number === amount(found)) || found.startsWith(`${wanted}.`) || found.startsWith(`${wanted}:`)
}

/** Filesystems leave out options that are at their default, so only what the kernel contradicts counts. */
function contradictions(wanted: FsOption[], shown: FsOption[]): Difference[] {
  const last = new Map(wanted.map((option) => [option.key.replace(/^no/, ''), option]))
  return [...last.values()].flatMap(({ key, value }): Difference[] => {
    const field = `options.${key}`
    const opposite = key.startsWith('no') ? key.slice(2) : `no${key}`
    if (value === undefined) return shown.some((option) => option.key === opposite) ? differ(field, key, opposite) : []
    const values = shown.flatMap((option) => option.key === key ? option.value ?? [] : [])
    if (values.length === 0 || values.some((found) => sameValue(value, found))) return []
    return isSecret(key) ? [{ field, wanted: MASK, found: MASK }] : differ(field, value, values.join(','))
  })
}

export function optionDifferences(spec: FilesystemSpec, existing: Parsed): Difference[] {
  const shown = shownOptions(existing)
  const flags = (['sync', 'dirsync', 'lazytime'] as const).flatMap((name) => {
    const found = existing.superOptions.includes(name)
    // FUSE and NFS can turn `sync` on by themselves, so outside tmpfs only what is named is compared.
    return differ(`options.${name}`, spec.superFlags[name] ?? (spec.type !== 'tmpfs' && found), found)
  })
  return [...flags, ...spec.type === 'tmpfs' ? tmpfsDifferences(spec.options, shown) : contradictions(spec.options, shown)]
}
