/** Options for the descriptor calls, one at a time, so that a refusal names the option. */
import { quote, type Failure } from '../common/failure.js'
import { refusal } from '../job/refusal.js'
import { MAX_VALUE_BYTES, type FilesystemContext } from '../kernel/descriptor.js'
import type { SuperFlags } from '../kernel/flags.js'
import { failedWith, type SystemError } from '../kernel/libc.js'
import { spellOption, type FsOption } from '../request/options.js'
import { isSecret, MASK, maskOption } from '../table/option-list.js'

const SUPER_WORDS = [
  ['ro', 'ro', 'rw'], ['sync', 'sync', 'async'], ['dirsync', 'dirsync', 'dirsync'], ['mand', 'mand', 'nomand'], ['lazytime', 'lazytime', 'nolazytime'],
] as const

/** Only mount(2) takes long values and `iversion`. */
export function fitsFsconfig(superFlags: SuperFlags, options: FsOption[]): boolean {
  return !superFlags.iversion && options.every(({ value = '' }) => Buffer.byteLength(value) <= MAX_VALUE_BYTES)
}

export function refusedOption(error: SystemError, type: string, option: FsOption): Failure {
  return refusal(error, `${type} does not accept the option ${quote(maskOption(spellOption(option)))}.`)
}

/** A filesystem may repeat a value in its messages. */
export function hideSecrets(error: SystemError, options: FsOption[]): void {
  for (const { key, value } of options) {
    if (value && isSecret(key)) error.kernelMessages = error.kernelMessages.map((message) => message.replaceAll(value, MASK))
  }
}

export function configure(context: FilesystemContext, type: string, superFlags: SuperFlags, options: FsOption[]): void {
  for (const [name, on, off] of SUPER_WORDS) if (superFlags[name] !== undefined) context.set(superFlags[name] ? on : off)
  for (const option of options) {
    try {
      context.set(option.key, option.value)
    } catch (error) {
      if (!failedWith(error, 'EINVAL', 'ERANGE', 'EOPNOTSUPP')) throw error
      hideSecrets(error, options)
      throw refusedOption(error, type, option)
    }
  }
}
