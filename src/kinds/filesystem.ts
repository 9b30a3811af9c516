/**
 * A new filesystem of any type. What is peculiar to a type is in a subclass, and registry.ts chooses among them.
 *
 *   descriptor calls   fsopen, fsconfig for each option, fsmount, then move_mount by the caller
 *   mount(2)           one call, flags included; made in a stage and cloned when only mount(2) takes the options
 */
import type { Difference } from '../../schemas/problem.js'
import { quote, type Failure } from '../common/failure.js'
import { advice } from '../common/platform.js'
import { confineDeviceOptions } from '../confine/device.js'
import { mayHang } from '../job/may-hang.js'
import { refusal } from '../job/refusal.js'
import type { Scope } from '../job/scope.js'
import { mount } from '../kernel/classic.js'
import { cloneTree, FilesystemContext } from '../kernel/descriptor.js'
import { classicBits } from '../kernel/flags.js'
import { Handle, Handles } from '../kernel/handle.js'
import { failedWith, SystemError } from '../kernel/libc.js'
import type { FilesystemSpec } from '../request/spec.js'
import type { Entry } from '../table/lookup.js'
import type { Blueprint } from './blueprint.js'
import { checkFits, mountData } from './classic/mount-data.js'
import { findRefusedOption } from './classic/option-trials.js'
import { Stage } from './classic/stage.js'
import { contradictions, differ, flagDifferences, shownOptions, superFlagDifferences } from './compare.js'
import { configure, fitsFsconfig, hideSecrets } from './configure.js'

export class Filesystem implements Blueprint {
  readonly targetKind = 'directory'
  readonly entangled = false
  protected readonly spec: FilesystemSpec

  constructor(protected readonly scope: Scope, spec: FilesystemSpec) {
    this.spec = { ...spec, options: confineDeviceOptions(scope, spec.options) }
  }

  size(): number {
    return 1
  }

  build(): Handle {
    if (!this.byDescriptor()) {
      using stage = new Stage(this.scope.scratchDirectory)
      const spot = stage.spot('directory')
      using target = Handle.pin(spot)
      this.mountOn(target)
      using staged = Handle.pin(spot)
      return cloneTree(staged, false)
    }
    using handles = new Handles()
    using context = FilesystemContext.create(this.spec.type)
    context.set('source', this.sourceText(handles))
    return mayHang(this.scope, this.key(), () => {
      this.configure(context)
      return context.mount(this.spec.flags)
    })
  }

  mountOn(target: Handle): void {
    const { type, flags, superFlags } = this.spec
    const data = this.classicData()
    using handles = new Handles()
    const source = this.sourceText(handles)
    mayHang(this.scope, this.key(), () => {
      this.scope.claims.checkOpen()
      this.withPaths(() => { mount(source, target.procPath, type, classicBits(flags, superFlags), data) })
    })
  }

  rehearse(): void {
    if (this.byDescriptor()) {
      using context = FilesystemContext.create(this.spec.type)
      mayHang(this.scope, this.key(), () => { this.configure(context) })
      return
    }
    this.classicData()
    const refused = findRefusedOption(this.scope, this.spec)
    if (refused) throw refused
  }

  differences(existing: Entry): Difference[] {
    const { type, flags } = this.spec
    // The nfs driver reports the version that it settled on as part of the type.
    if (existing.fsType !== type && `${type}4` !== existing.fsType) return differ('type', type, existing.fsType)
    return [...this.sourceDifferences(existing), ...flagDifferences(flags, existing.flags), ...this.optionDifferences(existing)]
  }

  explain(error: unknown): unknown {
    // Errors of the attachment are about the target, not the filesystem.
    if (!(error instanceof SystemError) || error.call === 'move_mount' || failedWith(error, 'ENOSPC')) return error
    hideSecrets(error, this.spec.options)
    if (error.errno === 'ENODEV') return refusal(error, `This kernel has no filesystem type ${quote(this.spec.type)}.`, 'Load its module on the node.')
    if (error.errno === 'EPERM') {
      return refusal(error, `The service is not permitted to mount ${this.spec.type} here.`, `${advice('denied')} A user namespace allows only a few types.`)
    }
    return this.diagnose(error)
  }

  protected byDescriptor(source = this.spec.source): boolean {
    const { superFlags, options } = this.spec
    return this.scope.features.descriptorMounts && fitsFsconfig(superFlags, [...options, { key: 'source', value: source }])
  }

  /** Stands for the filesystem while it is being made, so that retries to a dead server share one thread. */
  protected key(): string {
    return `${this.spec.type} ${this.spec.source}`
  }

  /** What the kernel is given as the source. Whatever that needs open is kept in `handles`. */
  protected sourceText(_handles: Handles): string {
    return this.spec.source
  }

  protected configure(context: FilesystemContext): void {
    configure(context, this.spec.type, this.spec.superFlags, this.spec.options)
  }

  protected classicData(): string {
    return checkFits(mountData(this.spec.type, this.spec.options))
  }

  /** Runs mount(2) where the paths in its arguments lead to what was pinned. */
  protected withPaths(call: () => void): void {
    call()
  }

  protected sourceDifferences(existing: Entry): Difference[] {
    return [...differ('source', this.spec.source, existing.source), ...differ('root', '/', existing.root)]
  }

  protected optionDifferences(existing: Entry): Difference[] {
    return [...superFlagDifferences(this.spec, existing, false), ...contradictions(this.spec.options, shownOptions(existing))]
  }

  /** The kernel says EINVAL for a dozen causes. */
  protected diagnose(error: SystemError): Failure {
    const { type, layers } = this.spec
    if (error.errno !== 'EINVAL') return refusal(error, `Mounting ${type} failed: ${error.reason}.`, logHint(error))
    return findRefusedOption(this.scope, this.spec)
      ?? refusal(error, `${type} does not accept this source with these options${layers.length > 0 ? ' and layers' : ''}.`, logHint(error))
  }
}

export function logHint({ kernelMessages }: SystemError): string | undefined {
  return kernelMessages.length > 0 ? undefined : "The kernel's log (dmesg) may say more."
}
