/** An overlay. Its layers are pinned, and go to the kernel as descriptors or, for mount(2), as links to them. */
import { constants } from 'node:fs'
import type { Difference } from '../../../schemas/problem.js'
import { Failure, quote } from '../../common/failure.js'
import { isWithin } from '../../common/paths.js'
import { pinSource, type Pinned } from '../../confine/walk.js'
import { mayHang } from '../../job/may-hang.js'
import { refusal } from '../../job/refusal.js'
import type { Scope } from '../../job/scope.js'
import type { FilesystemContext } from '../../kernel/descriptor.js'
import type { Handles } from '../../kernel/handle.js'
import type { SystemError } from '../../kernel/libc.js'
import { layerField, layersIn, type Layer } from '../../request/layers.js'
import type { FilesystemSpec } from '../../request/spec.js'
import type { Entry } from '../../table/lookup.js'
import { checkFits, fitsOnePage, mountData } from '../classic/mount-data.js'
import { canKeepNames, shortName, withPathNames } from '../classic/path-names.js'
import { differ, shownOptions } from '../compare.js'
import { Filesystem } from '../filesystem.js'

type PinnedLayer = Layer & Pinned

function pinLayer(scope: Scope, layer: Layer, handles: Handles): PinnedLayer {
  const { handle, path } = pinSource(scope, layer.path, layerField(layer))
  using pinned = handle
  if (pinned.stat.kind !== 'directory') throw new Failure('KERNEL_REFUSED', `${layerField(layer)} ${quote(path)} is not a directory.`, { errno: 'ENOTDIR' })
  // A real open: if the layer's filesystem is dead, this is the call that hangs, under that filesystem's name.
  return { role: layer.role, path, handle: handles.keep(mayHang(scope, pinned.stat.device, () => pinned.reopen(constants.O_RDONLY))) }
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

/** `names` are what the kernel is to call the layers. They hold no character that needs an escape. */
function layerData(layers: Layer[], names: string[]): string[] {
  let lower = ''
  const writable: string[] = []
  for (const [index, { role }] of layers.entries()) {
    if (role === 'upperdir' || role === 'workdir') writable.push(`${role}=${names[index]}`)
    else lower += `${index === 0 ? 'lowerdir=' : role === 'datadir+' ? '::' : ':'}${names[index]}`
  }
  return [lower, ...writable]
}

export class Overlay extends Filesystem {
  readonly #layers: PinnedLayer[]

  constructor(scope: Scope, spec: FilesystemSpec, handles: Handles) {
    super(scope, spec)
    this.#layers = spec.layers.map((layer) => pinLayer(scope, layer, handles))
  }

  protected override byDescriptor(): boolean {
    return this.scope.features.overlayDescriptors && super.byDescriptor()
  }

  protected override key(): string {
    return `overlay ${this.#layers.map(({ path }) => path).join(':')}`
  }

  protected override configure(context: FilesystemContext): void {
    for (const { role, handle } of this.#layers) context.set(role, handle)
    super.configure(context)
  }

  protected override classicData(): string {
    return checkFits(this.#data(this.#names()))
  }

  protected override withPaths(call: () => void): void {
    const names = this.#names()
    withPathNames(this.scope.scratchDirectory, new Map(this.#layers.map((layer, index) => [names[index] ?? '', layer])), call)
  }

  protected override optionDifferences(existing: Entry): Difference[] {
    const realPaths = new Map(this.#layers.flatMap(({ path }, index) => [[shortName(path), path], [this.spec.layers[index]?.path, path]]))
    const list = (layers: Layer[]): string => layers.map(({ role, path }) => `${role}=${realPaths.get(path) ?? path}`).join(',')
    return [...super.optionDifferences(existing), ...differ('options.layers', list(this.#layers), list(layersIn(shownOptions(existing))))]
  }

  protected override diagnose(error: SystemError): Failure {
    const fault = layerFault(this.#layers)
    return fault === undefined ? super.diagnose(error) : refusal(error, fault)
  }

  #data(names: string[]): string {
    return mountData('overlay', this.spec.options, layerData(this.#layers, names))
  }

  /** What mount(2) is to call the layers: their paths if those fit, and otherwise digests. */
  #names(): string[] {
    const paths = this.#layers.map(({ path }) => path)
    return canKeepNames(paths) && fitsOnePage(this.#data(paths)) ? paths : paths.map(shortName)
  }
}
