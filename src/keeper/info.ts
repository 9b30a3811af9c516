import { release } from 'node:os'
import type { Info } from '../../schemas/info.js'
import { VERSION } from '../common/version.js'
import { loadedFilesystems } from '../kernel/filesystems.js'
import { visibleAt } from '../table/tree.js'
import type { Keeper } from './keeper.js'

export async function serviceInfo({ settings: { features, policy }, table }: Keeper): Promise<Info> {
  const rows = await table.rows()
  return {
    version: VERSION,
    kernel: release(),
    kernelApi: features.descriptorMounts ? 'descriptor' : 'classic',
    features,
    roots: policy.roots.map(({ path }) => ({ path, shared: visibleAt(rows, path)?.propagation === 'shared' })),
    sourceRoots: policy.sourceRoots.map(({ path }) => path),
    allowedTypes: policy.types,
    availableTypes: ['bind', ...loadedFilesystems().keys()].sort(),
  }
}
