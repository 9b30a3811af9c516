/** Whether a mount that is already there is the one asked for. Only the kernel's report is known, not the first request. */
import { totalmem } from 'node:os'
import type { Flags } from '../../schemas/mount.js'
import type { Difference } from '../../schemas/problem.js'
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
export function amount(text: string): bigint | undefined {
  const [, digits, suffix = '', percent] = /^(0x[\da-f]{1,16}|0[0-7]{0,22}|[1-9]\d{0,19})([kmgtpe]?)(%?)$/i.exec(text) ?? []
  if (digits === undefined) return undefined
  const value = BigInt(digits.replace(/^0(?=\d)/, '0o')) << BigInt(suffix === '' ? 0 : 10 * ('kmgtpe'.indexOf(suffix.toLowerCase()) + 1))
  return percent ? value * BigInt(totalmem()) / 100n : value
}

function sameValue(wanted: string, found: string): boolean {
  const number = amount(wanted)
  // Some filesystems complete a value, as in vers=4 and vers=4.2, or compress=zstd and compress=zstd:3.
  return wanted === found || (number !== undefined && number === amount(found)) || found.startsWith(`${wanted}.`) || found.startsWith(`${wanted}:`)
}

/** Filesystems leave out options that are at their default, so only what the kernel contradicts counts. */
export function contradictions(wanted: FsOption[], shown: FsOption[]): Difference[] {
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

/** FUSE and NFS can turn `sync` on by themselves, so unless `strict` only what is named is compared. */
export function superFlagDifferences({ superFlags }: FilesystemSpec, existing: Parsed, strict: boolean): Difference[] {
  return (['sync', 'dirsync', 'lazytime'] as const).flatMap((name) => {
    const found = existing.superOptions.includes(name)
    return differ(`options.${name}`, superFlags[name] ?? (!strict && found), found)
  })
}
