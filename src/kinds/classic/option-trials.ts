import type { Failure } from '../../common/failure.js'
import type { Scope } from '../../job/scope.js'
import { mount } from '../../kernel/classic.js'
import { failedWith } from '../../kernel/libc.js'
import type { FilesystemSpec } from '../../request/spec.js'
import { refusedOption } from '../configure.js'
import { mountData } from './mount-data.js'
import { Stage } from './stage.js'

const MAX_TRIALS = 32

/** mount(2) does not say which option it refused. A tmpfs costs nothing, so each can be tried alone. */
export function findRefusedOption(scope: Scope, { type, options }: Pick<FilesystemSpec, 'type' | 'options'>): Failure | undefined {
  if (type !== 'tmpfs' || options.length === 0) return undefined
  using stage = new Stage(scope.scratchDirectory)
  for (const option of options.slice(0, MAX_TRIALS)) {
    try {
      mount(type, stage.spot('directory'), type, 0, mountData(type, [option]))
    } catch (error) {
      if (failedWith(error, 'EINVAL', 'ERANGE')) return refusedOption(error, type, option)
      throw error
    }
  }
  return undefined
}
