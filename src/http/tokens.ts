/** Bearer tokens, each in a file that may be rewritten or swapped at any time. */
import { randomBytes, timingSafeEqual } from 'node:crypto'
import { mkdtempSync, rmdirSync, rmSync, watch, writeFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import type { Logger } from 'pino'
import { toUtf8 } from '../common/encoding.js'
import { quote, StartupError } from '../common/failure.js'
import { readSettingFile } from '../settings/config.js'

/** A watch misses a change behind a symbolic link into another directory. */
const POLL_MS = 500
const TOKEN_FORM = /^[\x20-\x7e]{1,8192}$/

function tokenIn(file: Buffer): Buffer | undefined {
  const text = toUtf8(file).toString().trim()
  return TOKEN_FORM.test(text) ? Buffer.from(text) : undefined
}

class TokenFile {
  token: Buffer | undefined
  #reading: Promise<void> = Promise.resolve()
  #next: Promise<void> | undefined

  constructor(flag: string, private readonly path: string, private readonly log: Logger) {
    this.token = tokenIn(readSettingFile(flag, path))
    if (!this.token) throw new StartupError(`${flag} ${quote(path)} holds no token; put one line of printable ASCII in it.`)
    setInterval(() => { void this.reload() }, POLL_MS).unref()
    try {
      // The directory, because Kubernetes swaps a link there and never writes to the file.
      watch(dirname(path), { persistent: false }, () => { void this.reload() }).on('error', () => undefined)
    } catch {
      // Out of inotify instances. Polling is enough.
    }
  }

  /** The time taken depends on neither the token's content nor its length. */
  matches(presented: Buffer): boolean {
    const { token } = this
    const comparable = token?.length === presented.length
    return timingSafeEqual(presented, comparable ? token : presented) && comparable
  }

  /** Resolves after a reading that began no earlier than this call. At most one runs and one waits. */
  reload(): Promise<void> {
    return this.#next ??= this.#reading.then(() => {
      this.#next = undefined
      return this.#reading = this.#read()
    })
  }

  /** Removing or emptying the file revokes the token. */
  async #read(): Promise<void> {
    const token = await readFile(this.path).then(tokenIn, () => undefined)
    if (token && !this.token?.equals(token)) this.log.info({ file: this.path }, 'the token has changed')
    if (!token && this.token) this.log.warn({ file: this.path }, 'the token file is missing or holds no token, so none is accepted from it')
    this.token = token
  }
}

export class Tokens {
  readonly #write: TokenFile
  readonly #read: TokenFile | undefined

  constructor(writeFile: string, readFile: string | undefined, log: Logger) {
    this.#write = new TokenFile('--token-file', writeFile, log)
    this.#read = readFile === undefined ? undefined : new TokenFile('--read-token-file', readFile, log)
    if (this.#read?.token && this.#write.matches(this.#read.token)) {
      throw new StartupError('--read-token-file holds the same token as --token-file; give it one of its own.')
    }
  }

  /** If a rotation makes the two equal, the token only reads. */
  identify(presented: string): 'read' | 'write' | undefined {
    const bytes = Buffer.from(presented, 'latin1')
    return this.#read?.matches(bytes) ? 'read' : this.#write.matches(bytes) ? 'write' : undefined
  }

  async reload(): Promise<void> {
    await Promise.all([this.#write.reload(), this.#read?.reload()])
  }
}

/** A random token that only this user can read. `tidies` gets the step that removes it. */
export function makeTokenFile(scratchDirectory: string, tidies: (() => void)[]): string {
  const directory = mkdtempSync(`${scratchDirectory}/mountkeeper-`)
  const path = `${directory}/token`
  writeFileSync(path, `${randomBytes(24).toString('hex')}\n`, { mode: 0o600 })
  tidies.push(() => {
    rmSync(path, { force: true })
    rmdirSync(directory)
  })
  return path
}
