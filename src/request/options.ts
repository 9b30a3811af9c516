/** mount(8)'s option words, sorted into flags of the mount, flags of the filesystem, and the filesystem's own. */
import type { Flags, PropagationType } from '../../schemas/mount.js'
import { invalid, quote } from '../common/failure.js'
import { checkText } from '../common/paths.js'
import type { SuperFlags } from '../kernel/flags.js'
import { keyOf, splitOptions } from '../table/option-list.js'

/** An option for the filesystem, without the quotes around its value. */
export interface FsOption {
  key: string
  value?: string
}

interface Meaning {
  flags?: Partial<Flags>
  superFlags?: SuperFlags
  propagation?: PropagationType
  bind?: 'plain' | 'recursive'
}

export interface Options extends Meaning {
  flags: Partial<Flags>
  superFlags: SuperFlags
  own: FsOption[]
}

const MAX_OPTIONS = 2048

const WORDS = new Map<string, Meaning>(Object.entries({
  ro: { flags: { readOnly: true } },
  rw: { flags: { readOnly: false } },
  nosuid: { flags: { noSuid: true } },
  suid: { flags: { noSuid: false } },
  nodev: { flags: { noDev: true } },
  dev: { flags: { noDev: false } },
  noexec: { flags: { noExec: true } },
  exec: { flags: { noExec: false } },
  nosymfollow: { flags: { noSymfollow: true } },
  symfollow: { flags: { noSymfollow: false } },
  nodiratime: { flags: { noDirAtime: true } },
  diratime: { flags: { noDirAtime: false } },
  noatime: { flags: { atime: 'noatime' } },
  strictatime: { flags: { atime: 'strictatime' } },
  relatime: { flags: { atime: 'relatime' } },
  atime: { flags: { atime: 'relatime' } },
  nostrictatime: { flags: { atime: 'relatime' } },
  user: { flags: { noExec: true, noSuid: true, noDev: true } },
  users: { flags: { noExec: true, noSuid: true, noDev: true } },
  owner: { flags: { noSuid: true, noDev: true } },
  group: { flags: { noSuid: true, noDev: true } },

  sync: { superFlags: { sync: true } },
  async: { superFlags: { sync: false } },
  dirsync: { superFlags: { dirsync: true } },
  lazytime: { superFlags: { lazytime: true } },
  nolazytime: { superFlags: { lazytime: false } },
  mand: { superFlags: { mand: true } },
  nomand: { superFlags: { mand: false } },
  iversion: { superFlags: { iversion: true } },
  noiversion: { superFlags: { iversion: false } },
  silent: { superFlags: { silent: true } },
  loud: { superFlags: { silent: false } },

  bind: { bind: 'plain' },
  rbind: { bind: 'recursive' },
  shared: { propagation: 'shared' },
  rshared: { propagation: 'shared' },
  private: { propagation: 'private' },
  rprivate: { propagation: 'private' },
  slave: { propagation: 'slave' },
  rslave: { propagation: 'slave' },
  unbindable: { propagation: 'unbindable' },
  runbindable: { propagation: 'unbindable' },

  // These never reach the kernel through mount(8) either, or change nothing there.
  defaults: {},
  norelatime: {},
  auto: {},
  noauto: {},
  nofail: {},
  nouser: {},
  _netdev: {},
  loop: {},
} satisfies Record<string, Meaning>))

const OTHER_ROUTES = new Map([['remount', 'PATCH /mounts/{id}'], ['move', 'POST /mounts/{id}/move']])

/** Notes for other programs. mount(8) acts on `X-mount.*`, so to drop one of those would make a different mount. */
const COMMENT = /^(?:x-|comment=)/i
const MOUNT_EXTENSION = /^x-mount\.(?!mkdir$)/i

/** Messages name an option by its key, because its value may be a secret. */
function toFsOption(word: string, field: string): FsOption {
  const key = keyOf(word)
  if (!/^[^\s"\\]{1,255}$/.test(key)) {
    throw invalid(`${field} has an option whose name is empty, too long, or has a space, quote or backslash: ${quote(key)}.`)
  }
  if (key === word) return { key }
  const value = word.slice(key.length + 1)
  if (!value.startsWith('"')) return { key, value }
  if (value.indexOf('"', 1) !== value.length - 1) throw invalid(`In ${field}, the value of ${quote(key)} opens a quote that does not close at its end.`)
  return { key, value: value.slice(1, -1) }
}

/** Later words win over earlier ones. */
export function parseOptions(given: string | string[] | undefined, field: string): Options {
  const options: Options = { flags: {}, superFlags: {}, own: [] }
  for (const text of typeof given === 'string' ? [given] : given ?? []) {
    checkText(text, field)
    for (const word of splitOptions(text).map((piece) => piece.trimStart())) {
      const meaning = WORDS.get(word.trimEnd())
      if (meaning) {
        Object.assign(options.flags, meaning.flags)
        Object.assign(options.superFlags, meaning.superFlags)
        options.propagation = meaning.propagation ?? options.propagation
        options.bind = meaning.bind ?? options.bind
      } else if (OTHER_ROUTES.has(word)) {
        throw invalid(`${field} has ${quote(word)}, which is an operation of its own.`, `Use ${OTHER_ROUTES.get(word)}.`)
      } else if (MOUNT_EXTENSION.test(word)) {
        throw invalid(`${field} has ${quote(keyOf(word))}, an extension of mount(8) that is not supported.`)
      } else if (word !== '' && !COMMENT.test(word) && options.own.push(toFsOption(word, field)) > MAX_OPTIONS) {
        throw invalid(`${field} has more than ${MAX_OPTIONS} options.`)
      }
    }
  }
  return options
}

export function spellOption({ key, value }: FsOption): string {
  if (value === undefined) return key
  return value.includes(',') ? `${key}="${value}"` : `${key}=${value}`
}
