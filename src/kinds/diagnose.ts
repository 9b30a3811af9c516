/** Works out why the kernel refused a new filesystem. It says EINVAL for a dozen causes. */
import { quote, type Failure } from '../common/failure.js'
import { isWithin } from '../common/paths.js'
import { refusal } from '../job/refusal.js'
import type { Scope } from '../job/scope.js'
import { mount } from '../kernel/classic.js'
import { failedWith, type SystemError } from '../kernel/libc.js'
import type { FilesystemSpec } from '../request/spec.js'
import { mountData } from './classic/mount-data.js'
import { Stage } from './classic/stage.js'
import { refusedOption } from './configure.js'
import type { PinnedLayer } from './filesystem.js'
import type { Source } from './source.js'

const SEE_LOG = "The kernel's log (dmesg) may say more."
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

function layerFault(layers: PinnedLayer[]): string | undefined {
  const [upper, work] = ['upperdir', 'workdir'].map((role) => layers.find((layer) => layer.role === role))
  if (upper && work && upper.handle.stat.mountId !== work.handle.stat.mountId) return 'The upperdir and the workdir must be on the same mount.'
  for (const layer of layers) {
    const outer = layers.find((other) => other !== layer && other.handle.stat.device === layer.handle.stat.device && isWithin(layer.path, other.path))
    if (outer) return `Layers must not overlap, and ${quote(layer.path)} is within ${quote(outer.path)}.`
  }
  return undefined
}

export function diagnoseFilesystem(scope: Scope, error: SystemError, spec: FilesystemSpec, source: Source, layers: PinnedLayer[]): Failure {
  const { type, options } = spec
  const hint = error.kernelMessages.length > 0 ? undefined : SEE_LOG
  const medium = source.kind === 'image' || source.kind === 'device' ? `The ${source.kind} ${quote(spec.source)}` : undefined
  const fault = layerFault(layers)
  if (fault !== undefined) return refusal(error, fault)
  if (error.errno === 'ENODEV') return refusal(error, `This kernel has no filesystem type ${quote(type)}.`, 'Load its module on the node.')
  if (error.errno === 'EPERM') {
    return refusal(error, `The service is not permitted to mount ${type} here.`, 'A user namespace allows only a few types, and a container needs to be privileged.')
  }
  if (medium !== undefined) {
    if (error.errno === 'EBUSY') return refusal(error, `${medium} is in use: it is mounted with other flags or on this very target, or another program holds it.`)
    if (failedWith(error, 'EROFS', 'EACCES') && !spec.flags.readOnly) return refusal(error, `${medium} is write-protected.`, 'Set "flags.readOnly" to true.')
    if (failedWith(error, 'EINVAL', 'EUCLEAN', 'EIO', 'EBADMSG')) {
      return refusal(error, `${medium} does not hold a valid ${type} filesystem${options.length > 0 ? ', or that does not accept these options' : ''}.`, hint)
    }
  }
  if (error.errno === 'EINVAL') {
    return findRefusedOption(scope, spec) ?? refusal(error, `${type} does not accept this source with these options${layers.length > 0 ? ' and layers' : ''}.`, hint)
  }
  return refusal(error, `Mounting ${type} failed: ${error.reason}.`, hint)
}
