/** A filesystem on a block device, or in an image file that a loop device shows. */
import type { Difference } from '../../../schemas/problem.js'
import { Failure, invalid, quote } from '../../common/failure.js'
import { cleanPath } from '../../common/paths.js'
import { allowedDevice, isSameDevice, pinFileSource } from '../../confine/device.js'
import { refusal } from '../../job/refusal.js'
import type { Scope } from '../../job/scope.js'
import type { Handles } from '../../kernel/handle.js'
import { failedWith, type SystemError } from '../../kernel/libc.js'
import { isInRoots } from '../../request/policy.js'
import type { FilesystemSpec } from '../../request/spec.js'
import type { Entry } from '../../table/lookup.js'
import { differ } from '../compare.js'
import { Filesystem, logHint } from '../filesystem.js'
import { Image } from './image.js'

/** A device's real path, or an image. */
function findMedium(scope: Scope, { type, source, flags }: FilesystemSpec, handles: Handles): string | Image {
  if (!source.startsWith('/')) throw invalid(`"source" must be the absolute path of a block device or an image file for ${type}.`)
  const path = cleanPath(source, '"source"')
  const inRoots = isInRoots(scope.policy, 'source', path)
  const device = !inRoots || path.startsWith('/dev/') ? allowedDevice(scope, path, 'The source') : undefined
  if (device !== undefined) return device
  if (!inRoots) throw new Failure('FORBIDDEN_PATH', `The source ${quote(path)} matches no --allow-device, and is not an image within a --root or --source-root.`)
  const pinned = pinFileSource(scope, path, handles)
  if (pinned.handle.stat.kind === 'file') return new Image(scope, pinned.handle, pinned.path, flags.readOnly)
  throw new Failure('KERNEL_REFUSED', `The source ${quote(path)} is neither an image file nor a block device, and ${type} needs one.`, { errno: 'ENOTBLK' })
}

export class Disk extends Filesystem {
  readonly #medium: string | Image

  constructor(scope: Scope, spec: FilesystemSpec, handles: Handles) {
    super(scope, spec)
    this.#medium = findMedium(scope, spec, handles)
  }

  override rehearse(): void {
    if (this.#medium instanceof Image) this.#medium.open().close()
    super.rehearse()
  }

  protected override byDescriptor(): boolean {
    return super.byDescriptor(this.#medium instanceof Image ? '' : this.spec.source)
  }

  /** A loop device lives until `handles` are closed, and from then on as long as its filesystem. */
  protected override sourceText(handles: Handles): string {
    if (typeof this.#medium === 'string') return this.#medium
    const loop = this.#medium.attach()
    handles.keep(loop.handle)
    return loop.path
  }

  protected override sourceDifferences(existing: Entry): Difference[] {
    const medium = this.#medium
    const same = medium instanceof Image ? medium.isShownBy(existing.source) : isSameDevice(medium, existing.source)
    return [
      ...same ? [] : differ('source', medium instanceof Image ? medium.path : medium, existing.source),
      // btrfs reports a subvolume as the root.
      ...this.spec.type === 'btrfs' ? [] : differ('root', '/', existing.root),
    ]
  }

  protected override diagnose(error: SystemError): Failure {
    const { type, source, flags, options } = this.spec
    const medium = `The ${this.#medium instanceof Image ? 'image' : 'device'} ${quote(source)}`
    if (error.errno === 'EBUSY') return refusal(error, `${medium} is in use: it is mounted with other flags or on this very target, or another program holds it.`)
    if (failedWith(error, 'EROFS', 'EACCES') && !flags.readOnly) return refusal(error, `${medium} is write-protected.`, 'Set "flags.readOnly" to true.')
    if (!['EINVAL', 'EUCLEAN', 'EIO', 'EBADMSG'].includes(error.errno)) return super.diagnose(error)
    return refusal(error, `${medium} does not hold a valid ${type} filesystem${options.length > 0 ? ', or that does not accept these options' : ''}.`, logHint(error))
  }
}
