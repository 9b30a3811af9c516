import { readFileSync } from 'node:fs'
import { totalmem } from 'node:os'
import type { Difference } from '../../schemas/problem.js'
import { PAGE_SIZE } from '../kernel/classic.js'
import type { FsOption } from '../request/options.js'
import type { Entry } from '../table/lookup.js'
import { amount, differ, shownOptions, superFlagDifferences } from './compare.js'
import { Filesystem } from './filesystem.js'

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

export class Tmpfs extends Filesystem {
  protected override optionDifferences(existing: Entry): Difference[] {
    return [...superFlagDifferences(this.spec, existing, true), ...tmpfsDifferences(this.spec.options, shownOptions(existing))]
  }
}
