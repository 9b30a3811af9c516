/** Which kind a request is for. The kernel decides by the type whether a source is a path, so we must too. */
import { Failure, quote } from '../common/failure.js'
import type { Scope } from '../job/scope.js'
import { mount } from '../kernel/classic.js'
import { loadedFilesystems } from '../kernel/filesystems.js'
import type { Handles } from '../kernel/handle.js'
import { SystemError } from '../kernel/libc.js'
import type { MountSpec } from '../request/spec.js'
import { Bind } from './bind.js'
import type { Blueprint } from './blueprint.js'
import { Stage } from './classic/stage.js'
import { Disk } from './disk/disk.js'
import { Filesystem } from './filesystem.js'
import { Overlay } from './overlay/overlay.js'
import { Stacked } from './stacked.js'
import { Tmpfs } from './tmpfs.js'

/** Types that never look their source up, even if it starts with a slash. */
const LABEL_TYPE = /^(?:ramfs|hugetlbfs|cifs|smb3|fuse(?:\..*)?)$/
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

/** Checks and pins the sources of a mount. What must stay open is kept in `handles`. */
export function prepare(scope: Scope, spec: MountSpec, handles: Handles): Blueprint {
  if (spec.kind === 'bind') return new Bind(scope, spec, handles)
  const { type, source } = spec
  if (type === 'tmpfs') return new Tmpfs(scope, spec)
  if (type === 'overlay') return new Overlay(scope, spec, handles)
  if (LABEL_TYPE.test(type)) return new Filesystem(scope, spec)
  if (needsDevice(scope, type)) return new Disk(scope, spec, handles)
  return source.startsWith('/') || PATH_TYPES.includes(type) ? new Stacked(scope, spec, handles) : new Filesystem(scope, spec)
}
