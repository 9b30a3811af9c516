/** A request, normalised: one spelling for each meaning, with contradictions refused. */
import type { Flags, PropagationType } from '../../schemas/mount.js'
import type { CreateRequest, RemountRequest, ReplaceRequest } from '../../schemas/requests.js'
import { invalid, quote } from '../common/failure.js'
import { checkText, cleanPath } from '../common/paths.js'
import { SUPER_FLAG_NAMES, type SuperFlags } from '../kernel/flags.js'
import { idMapLines, type IdMapLines } from './idmap.js'
import { checkedLayers, isLayerOption, type Layer } from './layers.js'
import { parseOptions, type FsOption, type Options } from './options.js'

export interface BindSpec {
  kind: 'bind'
  source: string
  recursive: boolean
  /** Flags that are not named stay as the source has them. */
  flags: Partial<Flags>
  propagation: PropagationType | undefined
  idmap: IdMapLines | undefined
}

export interface FilesystemSpec {
  kind: 'filesystem'
  type: string
  source: string
  flags: Flags
  superFlags: SuperFlags
  propagation: PropagationType | undefined
  /** The filesystem's own, except an overlay's layers. */
  options: FsOption[]
  layers: Layer[]
}

export type MountSpec = BindSpec | FilesystemSpec

export interface Placement {
  target: string
  createTarget: boolean
  ifMounted: NonNullable<CreateRequest['ifMounted']>
}

export type CreateSpec = MountSpec & Placement

export interface FilesystemChange {
  superFlags: SuperFlags
  options: FsOption[]
}

export interface RemountSpec {
  flags: Partial<Flags>
  recursive: boolean
  filesystem: FilesystemChange | undefined
}

const DEFAULT_FLAGS: Flags = {
  readOnly: false, noSuid: true, noDev: true, noExec: false, noSymfollow: false, noDirAtime: false, atime: 'relatime',
}

const NEEDS_NO_SOURCE = ['tmpfs', 'overlay', 'ramfs', 'hugetlbfs', 'proc', 'sysfs', 'devpts', 'mqueue', 'cgroup2', 'bpf']
const NEVER_WRITABLE = ['squashfs', 'erofs', 'iso9660', 'cramfs', 'romfs']
const MAX_SOURCE_BYTES = 4095

/** One value that can be given both as a field and as a word in `options`. */
function agreed<T>(field: string, named: T | undefined, spelt: T | undefined, optionsField = 'options'): T | undefined {
  if (named !== undefined && spelt !== undefined && named !== spelt) {
    throw invalid(`"${field}" is ${String(named)}, but "${optionsField}" makes it ${String(spelt)}.`)
  }
  return named ?? spelt
}

function namedFlags(request: ReplaceRequest, options: Options): Partial<Flags> {
  for (const name of Object.keys(options.flags) as (keyof Flags)[]) agreed(`flags.${name}`, request.flags?.[name], options.flags[name])
  return { ...options.flags, ...request.flags }
}

function bindSpec(request: ReplaceRequest, options: Options): BindSpec {
  const foreign = options.own[0]?.key ?? SUPER_FLAG_NAMES.find((name) => name !== 'silent' && options.superFlags[name])
  if (foreign !== undefined) {
    throw invalid(`"options" has ${quote(foreign)}, which is for a filesystem. A bind makes none, so it would have no effect.`)
  }
  if (request.source === undefined) throw invalid('"source" is required for a bind.')
  return {
    kind: 'bind',
    source: cleanPath(request.source, '"source"'),
    recursive: agreed('recursive', request.recursive, options.bind === 'recursive' || undefined) ?? false,
    flags: { noSuid: true, noDev: true, ...namedFlags(request, options) },
    propagation: agreed('propagation', request.propagation, options.propagation),
    idmap: request.idmap && idMapLines(request.idmap),
  }
}

function filesystemSpec(request: ReplaceRequest, options: Options): FilesystemSpec {
  const { type } = request
  if (options.bind) throw invalid(`"options" asks for a bind, but "type" is ${quote(type)}.`, 'Set "type" to "bind".')
  if (request.recursive) throw invalid(`"recursive" is for binds, but "type" is ${quote(type)}.`)
  if (request.idmap) throw invalid(`"idmap" is for binds, but "type" is ${quote(type)}.`, 'Mount the filesystem, then bind it with "idmap".')

  const source = request.source ?? (NEEDS_NO_SOURCE.includes(type) ? type : undefined)
  if (source === undefined) throw invalid(`"source" is required for the type ${quote(type)}.`)
  checkText(source, '"source"')
  if (source === '' || Buffer.byteLength(source) > MAX_SOURCE_BYTES) throw invalid(`"source" must be from 1 to ${MAX_SOURCE_BYTES} bytes long.`)

  const neverWritable = NEVER_WRITABLE.includes(type)
  const flags = { ...DEFAULT_FLAGS, readOnly: neverWritable, ...namedFlags(request, options) }
  if (neverWritable && !flags.readOnly) throw invalid(`"flags.readOnly" is false (or "options" has rw), but ${type} cannot be written.`)

  const overlay = type === 'overlay'
  return {
    kind: 'filesystem',
    type,
    source,
    flags,
    superFlags: { ...options.superFlags, ro: flags.readOnly },
    propagation: agreed('propagation', request.propagation, options.propagation),
    options: overlay ? options.own.filter(({ key }) => !isLayerOption(key)) : options.own,
    layers: overlay ? checkedLayers(options.own) : [],
  }
}

export function mountSpec(request: ReplaceRequest): MountSpec {
  const options = parseOptions(request.options, '"options"')
  // `none` is how mount(8) and fstab spell the type of a bind.
  const bind = request.type === 'bind' || (request.type === 'none' && options.bind)
  return bind ? bindSpec(request, options) : filesystemSpec(request, options)
}

export function createSpec(request: CreateRequest): CreateSpec {
  const target = cleanPath(request.target, '"target"')
  return Object.assign(mountSpec(request), { target, createTarget: request.createTarget ?? true, ifMounted: request.ifMounted ?? 'reuse' })
}

function filesystemChange({ readOnly, options: given }: NonNullable<RemountRequest['filesystem']>): FilesystemChange | undefined {
  const { flags: { readOnly: spelt, ...mountFlags }, superFlags, own, bind, propagation } = parseOptions(given, '"filesystem.options"')
  const stray = Object.keys(mountFlags)[0]
  if (stray !== undefined) throw invalid(`"filesystem.options" sets ${stray}, which belongs to a mount.`, `Use "flags.${stray}".`)
  if (bind ?? propagation) throw invalid('"filesystem.options" has a word for a bind or for propagation, which a remount cannot change.')
  if (superFlags.dirsync) throw invalid('"filesystem.options" has dirsync, which the kernel cannot change on a mounted filesystem.')
  const ro = agreed('filesystem.readOnly', readOnly, spelt, 'filesystem.options')
  if (ro !== undefined) superFlags.ro = ro
  return own.length > 0 || Object.keys(superFlags).length > 0 ? { superFlags, options: own } : undefined
}

export function remountSpec({ flags = {}, recursive = false, filesystem }: RemountRequest): RemountSpec {
  return { flags, recursive, filesystem: filesystem && filesystemChange(filesystem) }
}
