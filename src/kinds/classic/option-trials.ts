import type { Failure } from '../../common/failure.js'
import type { Scope } from '../../job/scope.js'
import { mount } from '../../kernel/classic.js'
import { failedWith, SystemError } from '../../kernel/libc.js'
import type { FsOption } from '../../request/options.js'
import { refusedOption } from '../configure.js'
import type { Kind } from '../kind.js'
import { mountData } from './mount-data.js'
import { Stage } from './stage.js'

const MAX_TRIALS = 32

/** mount(2) does not say which option it refused. Where that does no harm, each is tried alone. */
export function findRefusedOption(scope: Scope, kind: Kind, type: string, options: FsOption[]): Failure | undefined {
  if (!kind.trial || options.length === 0) return undefined
  using stage = new Stage(scope.scratchDirectory)
  const { source, data } = kind.trial(stage)
  const attempt = (tried: FsOption[]): SystemError | undefined => {
    try {
      mount(source, stage.spot('directory'), type, 0, mountData(type, tried, data))
    } catch (error) {
      if (!(error instanceof SystemError)) throw error
      if (failedWith(error, 'EINVAL', 'ERANGE')) return error
    }
    return undefined
  }
  // Some options are good only beside another.
  if (attempt([]) || !attempt(options)) return undefined
  for (const option of options.slice(0, MAX_TRIALS)) {
    const error = attempt([option])
    if (error) return refusedOption(error, type, option, options)
  }
  return undefined
}
