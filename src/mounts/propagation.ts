/** Changing the propagation type: mount_setattr(2), or mount(2) with one of the four flags. */
import type { Mount, PropagationType } from '../../schemas/mount.js'
import type { PropagationRequest } from '../../schemas/requests.js'
import { setPropagation } from '../kernel/classic.js'
import { setAttributes } from '../kernel/descriptor.js'
import type { Handle } from '../kernel/handle.js'
import type { Entry } from '../table/lookup.js'
import type { Host } from './host.js'
import { lockMount, reach } from './reach.js'
import { report } from './warnings.js'

/** Returns whether a mount left a peer group. */
export function applyPropagation(host: Host, mount: Handle, entry: Entry, type: PropagationType, recursive: boolean): boolean {
  const leaves = type !== 'shared' && [entry, ...recursive ? host.table.beneath(entry) : []].some(({ propagation }) => propagation.type === 'shared')
  if (host.features.descriptorMounts) setAttributes(mount, { propagation: type }, recursive)
  else setPropagation(mount.procPath, type, recursive)
  host.table.forget()
  return leaves
}

export function changePropagation(host: Host, id: string, { type, recursive = false }: PropagationRequest): Mount {
  const entry = lockMount(host, id)
  using place = reach(host, entry)
  const leaves = applyPropagation(host, place.handle, entry, type, recursive)
  return report(host.table.of(place.handle), { MAY_STRAND_COPIES: leaves })
}
