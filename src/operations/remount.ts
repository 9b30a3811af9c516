/**
 * Changing a mount's flags, or its filesystem's. Only what is named changes.
 *
 *   descriptor calls   mount_setattr; fspick and fsconfig
 *   mount(2)           MS_REMOUNT|MS_BIND for each mount; MS_REMOUNT. Both clear what is left out, so all is passed again
 */
import type { Flags, Mount } from '../../schemas/mount.js'
import { quote } from '../common/failure.js'
import { confineDeviceOptions } from '../confine/device.js'
import { lockMount, pinMount, tryPinMount } from '../confine/pin-mount.js'
import { checkOnlyInside } from '../confine/side-effects.js'
import { kindOf } from '../confine/target.js'
import { mayHang } from '../job/may-hang.js'
import { refusal } from '../job/refusal.js'
import type { Scope } from '../job/scope.js'
import { Undo } from '../job/undo.js'
import { bind, mount, setMountFlags, setPropagation } from '../kernel/classic.js'
import { MS } from '../kernel/constants.js'
import { FilesystemContext, setAttributes } from '../kernel/descriptor.js'
import { classicBits, satisfies, SUPER_FLAG_NAMES, type SuperFlags } from '../kernel/flags.js'
import type { Handle } from '../kernel/handle.js'
import { failedWith, SystemError } from '../kernel/libc.js'
import { checkFits, mountData } from '../kinds/classic/mount-data.js'
import { findRefusedOption } from '../kinds/classic/option-trials.js'
import { Stage } from '../kinds/classic/stage.js'
import { configure, fitsFsconfig, hideSecrets } from '../kinds/configure.js'
import type { FilesystemChange, RemountSpec } from '../request/spec.js'
import type { Entry } from '../table/lookup.js'
import { findHolders } from './steps/holders.js'
import { report } from './steps/warnings.js'

function setFlags(scope: Scope, handle: Handle, flags: Flags): void {
  if (scope.features.descriptorMounts) setAttributes(handle, { flags }, false)
  else setMountFlags(handle.procPath, flags)
}

function changeFlags(scope: Scope, top: Handle, changing: Entry[], { flags, recursive, filesystem }: RemountSpec, undo: Undo): void {
  const restore = (entry: Entry): void => {
    using place = tryPinMount(scope, entry)
    if (place) setFlags(scope, place.handle, entry.flags)
  }
  if (scope.features.descriptorMounts) {
    // Only what a path leads to can be restored, so that is checked first if a later step can fail.
    if (filesystem) for (const entry of changing) pinMount(scope, entry)[Symbol.dispose]()
    setAttributes(top, { flags }, recursive)
    for (const entry of changing) undo.add(() => { restore(entry) })
    return
  }
  for (const entry of changing) {
    using place = pinMount(scope, entry)
    setFlags(scope, place.handle, { ...entry.flags, ...flags })
    undo.add(() => { restore(entry) })
  }
}

/** MS_RDONLY goes to the filesystem and the mount alike. Where they must differ, a spare mount takes the call. */
function reconfigureClassic(scope: Scope, handle: Handle, entry: Entry, change: FilesystemChange): void {
  const current: SuperFlags = Object.fromEntries(SUPER_FLAG_NAMES.map((name) => [name, entry.superOptions.includes(name)]))
  const superFlags = { ...current, ...change.superFlags, dirsync: false }
  const bits = MS.REMOUNT | classicBits({ ...entry.flags, readOnly: false }, superFlags)
  const data = checkFits(mountData(entry.fsType, change.options))
  if (superFlags.ro === entry.flags.readOnly) {
    mount(null, handle.procPath, null, bits, data)
    return
  }
  using stage = new Stage(scope.scratchDirectory)
  const spare = stage.spot(kindOf(handle))
  const unbindable = entry.propagation.type === 'unbindable'
  if (unbindable) setPropagation(handle.procPath, 'private', false)
  try {
    bind(handle.procPath, spare, false)
  } finally {
    if (unbindable) setPropagation(handle.procPath, 'unbindable', false)
  }
  mount(null, spare, null, bits, data)
}

function reconfigure(scope: Scope, handle: Handle, change: FilesystemChange): void {
  const entry = scope.table.of(handle)
  mayHang(scope, handle.stat.device, () => {
    if (!scope.features.descriptorMounts || !fitsFsconfig(change.superFlags, change.options)) {
      reconfigureClassic(scope, handle, entry, change)
      return
    }
    using context = FilesystemContext.of(handle)
    configure(context, entry.fsType, change.superFlags, change.options)
    context.reconfigure()
  })
}

function explain(scope: Scope, error: unknown, tree: [Entry, ...Entry[]], { filesystem }: RemountSpec): unknown {
  const [entry] = tree
  if (!(error instanceof SystemError)) return error
  const options = filesystem?.options ?? []
  const subject = `The mount at ${quote(entry.target)}`
  hideSecrets(error, options)
  if (error.errno === 'EBUSY') {
    return refusal(error, `${subject} cannot become read-only while files are open for writing, or deleted but still open.`)
      .with({ holders: findHolders(tree, filesystem !== undefined) })
  }
  if (error.errno === 'EPERM') return refusal(error, `${subject} was inherited from a more privileged namespace, which locks its flags.`)
  if (failedWith(error, 'EROFS', 'EACCES')) return refusal(error, `${subject} cannot become writable: its device, image or filesystem is read-only.`)
  if (!filesystem) return error
  return findRefusedOption(scope, { type: entry.fsType, options })
    ?? refusal(error, `${entry.fsType} cannot take these options while it is mounted: ${error.reason}.`,
      entry.fsType === 'tmpfs' ? 'A tmpfs cannot shrink below what it holds, nor get a limit if it was made without one.' : undefined)
}

export function remount(scope: Scope, id: string, spec: RemountSpec): Mount {
  const entry = lockMount(scope, id)
  using place = pinMount(scope, entry)
  const filesystem = spec.filesystem && { ...spec.filesystem, options: confineDeviceOptions(scope, spec.filesystem.options) }
  if (filesystem) checkOnlyInside(scope, [entry], '"filesystem"')
  const tree: [Entry, ...Entry[]] = [entry, ...spec.recursive ? scope.table.beneath(entry) : []]
  const changing = tree.filter(({ flags }) => !satisfies(flags, spec.flags))

  using undo = new Undo()
  try {
    // Flags go first, because they can be put back and a filesystem's options cannot.
    if (changing.length > 0) changeFlags(scope, place.handle, changing, spec, undo)
    if (filesystem) reconfigure(scope, place.handle, filesystem)
  } catch (error) {
    throw explain(scope, error, tree, spec)
  }
  undo.commit()

  scope.table.forget()
  const now = scope.table.of(place.handle)
  return report(now, {
    NOT_PROPAGATED: Object.keys(spec.flags).length > 0 && [...tree, scope.table.parentOf(entry)].some((mount) => mount?.propagation.type === 'shared'),
    FILESYSTEM_READ_ONLY: spec.flags.readOnly === false && now.superOptions.includes('ro'),
  })
}
