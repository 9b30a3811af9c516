/**
 * A new filesystem.
 *
 *   descriptor calls   fsopen, fsconfig for each option and layer, fsmount, then move_mount by the caller
 *   mount(2)           one call, flags included; made in a stage and cloned when only mount(2) takes the options
 */
import { constants } from 'node:fs'
import type { Difference } from '../../schemas/problem.js'
import { Failure, quote } from '../common/failure.js'
import { confineDeviceOptions, isSameDevice } from '../confine/device.js'
import { pinSource } from '../confine/walk.js'
import { mayHang } from '../job/may-hang.js'
import type { Scope } from '../job/scope.js'
import { mount } from '../kernel/classic.js'
import { cloneTree, FilesystemContext } from '../kernel/descriptor.js'
import { classicBits } from '../kernel/flags.js'
import { Handle, Handles } from '../kernel/handle.js'
import { failedWith, SystemError } from '../kernel/libc.js'
import { layerField, layersIn, type Layer } from '../request/layers.js'
import type { FilesystemSpec } from '../request/spec.js'
import type { Entry } from '../table/lookup.js'
import type { Blueprint } from './blueprint.js'
import { canKeepNames, shortName, withLayerNames } from './classic/layer-names.js'
import { checkFits, fitsOnePage, mountData } from './classic/mount-data.js'
import { Stage } from './classic/stage.js'
import { differ, flagDifferences, optionDifferences, shownOptions } from './compare.js'
import { configure, fitsFsconfig, hideSecrets } from './configure.js'
import { diagnoseFilesystem, findRefusedOption } from './diagnose.js'
import { resolveSource, type Pinned, type Source } from './source.js'

export type PinnedLayer = Layer & Pinned

function pinLayer(scope: Scope, layer: Layer, handles: Handles): PinnedLayer {
  const { handle, path } = pinSource(scope, layer.path, layerField(layer))
  using pinned = handle
  if (pinned.stat.kind !== 'directory') throw new Failure('KERNEL_REFUSED', `${layerField(layer)} ${quote(path)} is not a directory.`, { errno: 'ENOTDIR' })
  // A real open: if the layer's filesystem is dead, this is the call that hangs, under that filesystem's name.
  return { role: layer.role, path, handle: handles.keep(mayHang(scope, pinned.stat.device, () => pinned.reopen(constants.O_RDONLY))) }
}

export class Filesystem implements Blueprint {
  readonly targetKind = 'directory'
  readonly entangled = false
  readonly #spec: FilesystemSpec
  readonly #source: Source
  readonly #layers: PinnedLayer[]

  constructor(private readonly scope: Scope, spec: FilesystemSpec, handles: Handles) {
    this.#spec = { ...spec, options: confineDeviceOptions(scope, spec.options) }
    this.#source = resolveSource(scope, spec, handles)
    this.#layers = spec.layers.map((layer) => pinLayer(scope, layer, handles))
  }

  size(): number {
    return 1
  }

  get #byDescriptor(): boolean {
    const { features } = this.scope
    const { superFlags, options, source } = this.#spec
    return features.descriptorMounts && this.#source.kind !== 'path' && (this.#layers.length === 0 || features.overlayDescriptors)
      && fitsFsconfig(superFlags, [...options, { key: 'source', value: this.#source.kind === 'image' ? '' : source }])
  }

  /** Stands for the filesystem while it is being made, so that retries to a dead server share one thread. */
  get #key(): string {
    return `${this.#spec.type} ${this.#spec.source} ${this.#layers.map(({ path }) => path).join(':')}`
  }

  /** A loop device lives until `handles` are closed, and from then on as long as its filesystem. */
  #sourceText(handles: Handles): string {
    const source = this.#source
    if (source.kind === 'path') return source.pinned.path
    if (source.kind !== 'image') return source.text
    const loop = source.image.attach()
    handles.keep(loop.handle)
    return loop.path
  }

  #configure(context: FilesystemContext): void {
    for (const { role, handle } of this.#layers) context.set(role, handle)
    configure(context, this.#spec.type, this.#spec.superFlags, this.#spec.options)
  }

  build(): Handle {
    if (!this.#byDescriptor) {
      using stage = new Stage(this.scope.scratchDirectory)
      const spot = stage.spot('directory')
      using target = Handle.pin(spot)
      this.mountOn(target)
      using staged = Handle.pin(spot)
      return cloneTree(staged, false)
    }
    using handles = new Handles()
    using context = FilesystemContext.create(this.#spec.type)
    context.set('source', this.#sourceText(handles))
    return mayHang(this.scope, this.#key, () => {
      this.#configure(context)
      return context.mount(this.#spec.flags)
    })
  }

  /** The option string, and the pinned places under the names that it and the source use. */
  #classicData(): { data: string, places: Map<string, Pinned> } {
    const { type, options } = this.#spec
    const paths = this.#layers.map(({ path }) => path)
    const keep = canKeepNames(paths) && fitsOnePage(mountData(type, options, this.#layers, paths))
    const names = keep ? paths : paths.map(shortName)
    const places = new Map<string, Pinned>(this.#layers.map((layer, index) => [names[index] ?? '', layer]))
    if (this.#source.kind === 'path') places.set(this.#source.pinned.path, this.#source.pinned)
    return { data: checkFits(mountData(type, options, this.#layers, names)), places }
  }

  mountOn(target: Handle): void {
    const { type, flags, superFlags } = this.#spec
    const { data, places } = this.#classicData()
    using handles = new Handles()
    const source = this.#sourceText(handles)
    const call = (): void => { mount(source, target.procPath, type, classicBits(flags, superFlags), data) }
    mayHang(this.scope, this.#key, () => {
      this.scope.claims.checkOpen()
      if (places.size === 0) call()
      else withLayerNames(this.scope.scratchDirectory, places, call)
    })
  }

  rehearse(): void {
    if (this.#source.kind === 'image') this.#source.image.open().close()
    if (this.#byDescriptor) {
      using context = FilesystemContext.create(this.#spec.type)
      mayHang(this.scope, this.#key, () => { this.#configure(context) })
      return
    }
    this.#classicData()
    const refused = findRefusedOption(this.scope, this.#spec)
    if (refused) throw refused
  }

  differences(existing: Entry): Difference[] {
    const { type, flags } = this.#spec
    // The nfs driver reports the version that it settled on as part of the type.
    if (existing.fsType !== type && `${type}4` !== existing.fsType) return differ('type', type, existing.fsType)
    return [
      ...this.#sourceDifferences(existing),
      // btrfs reports a subvolume as the root.
      ...type === 'btrfs' ? [] : differ('root', '/', existing.root),
      ...flagDifferences(flags, existing.flags),
      ...optionDifferences(this.#spec, existing),
      ...type === 'overlay' ? this.#layerDifferences(existing) : [],
    ]
  }

  #sourceDifferences(existing: Entry): Difference[] {
    const source = this.#source
    if (source.kind === 'image') return source.image.isShownBy(existing.source) ? [] : differ('source', source.image.path, existing.source)
    if (source.kind === 'device' && isSameDevice(source.text, existing.source)) return []
    return differ('source', source.kind === 'path' ? source.pinned.path : source.text, existing.source)
  }

  #layerDifferences(existing: Entry): Difference[] {
    const realPaths = new Map(this.#layers.flatMap(({ path }, index) => [[shortName(path), path], [this.#spec.layers[index]?.path, path]]))
    const list = (layers: Layer[]): string => layers.map(({ role, path }) => `${role}=${realPaths.get(path) ?? path}`).join(',')
    return differ('options.layers', list(this.#layers), list(layersIn(shownOptions(existing))))
  }

  explain(error: unknown): unknown {
    // Errors of the attachment are about the target, not the filesystem.
    if (!(error instanceof SystemError) || error.call === 'move_mount' || failedWith(error, 'ENOSPC')) return error
    hideSecrets(error, this.#spec.options)
    return diagnoseFilesystem(this.scope, error, this.#spec, this.#source, this.#layers)
  }
}
