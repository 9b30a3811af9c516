/** What the source of a new filesystem is. The kernel decides by the type whether it is a path, so we must too. */
import { Failure, invalid, quote } from '../common/failure.js'
import { cleanPath } from '../common/paths.js'
import { allowedDevice } from '../confine/device.js'
import { pinSource } from '../confine/walk.js'
import type { Scope } from '../job/scope.js'
import { mount } from '../kernel/classic.js'
import { loadedFilesystems } from '../kernel/filesystems.js'
import type { Handle, Handles } from '../kernel/handle.js'
import { SystemError } from '../kernel/libc.js'
import { isInRoots } from '../request/policy.js'
import type { FilesystemSpec } from '../request/spec.js'
import { Stage } from './classic/stage.js'
import { Image } from './image.js'

/** A confined place, under its real path. */
export interface Pinned {
  handle: Handle
  path: string
}

export type Source =
  | { kind: 'label' | 'device', text: string }
  | { kind: 'image', image: Image }
  | { kind: 'path', pinned: Pinned }

/** Types that never look their source up, even if it starts with a slash. */
const LABEL_TYPE = /^(?:tmpfs|overlay|ramfs|hugetlbfs|cifs|smb3|fuse(?:\..*)?)$/
/** Types without a device that look up any source, even a relative one. */
const PATH_TYPES = ['ecryptfs', 'shiftfs', 'ubifs', 'jffs2']

function needsDevice(scope: Scope, type: string): boolean {
  const [name = type] = type.split('.')
  let found = loadedFilesystems().get(name)
  if (!found) {
    // Trying a type makes the kernel load its module. A filesystem cannot go on a file, so nothing is mounted.
    using stage = new Stage(scope.scratchDirectory)
    try {
      mount(null, stage.spot('file'), name, 0)
    } catch (error) {
      if (!(error instanceof SystemError)) throw error
    }
    found = loadedFilesystems().get(name)
  }
  if (found) return found.needsDevice
  throw new Failure('KERNEL_REFUSED', `This kernel has no filesystem type ${quote(type)}.`, {
    errno: 'ENODEV', hint: 'Load its module on the node. GET /info lists the available types.',
  })
}

export function resolveSource(scope: Scope, spec: FilesystemSpec, handles: Handles): Source {
  const { type, source } = spec
  if (LABEL_TYPE.test(type)) return { kind: 'label', text: source }
  const block = needsDevice(scope, type)
  if (!block && !source.startsWith('/') && !PATH_TYPES.includes(type)) return { kind: 'label', text: source }
  if (block && !source.startsWith('/')) throw invalid(`"source" must be the absolute path of a block device or an image file for ${type}.`)

  const path = cleanPath(source, '"source"')
  const inRoots = isInRoots(scope.policy, 'source', path)
  // Others can write beneath the roots, so a device is never taken from there by its name.
  const device = block && (!inRoots || path.startsWith('/dev/')) ? allowedDevice(scope, path, 'The source') : undefined
  if (device !== undefined) return { kind: 'device', text: device }
  if (block && !inRoots) {
    throw new Failure('FORBIDDEN_PATH', `The source ${quote(path)} matches no --allow-device, and is not an image within a --root or --source-root.`)
  }

  const pinned = pinSource(scope, path, 'The source')
  const { kind } = handles.keep(pinned.handle).stat
  if (kind === 'block') throw new Failure('FORBIDDEN_PATH', `The source ${quote(path)} is a block device. Name it by a path in /dev that matches --allow-device.`)
  if (!block) return { kind: 'path', pinned }
  if (kind === 'file') return { kind: 'image', image: new Image(scope, pinned.handle, pinned.path, spec.flags.readOnly) }
  throw new Failure('KERNEL_REFUSED', `The source ${quote(path)} is neither an image file nor a block device, and ${type} needs one.`, { errno: 'ENOTBLK' })
}
