/** From an id to the mount itself, and never to another that has since taken its place. */
import { Failure, quote } from '../failure.js'
import type { Entry } from '../table/lookup.js'
import { visibleAt } from '../table/tree.js'
import type { Host } from './host.js'
import { isManaged, outsideRoots } from './policy.js'
import { walk, type Place } from './walk.js'

export function findMount(host: Host, id: string): Entry {
  const entry = host.table.byId(id)
  if (entry) return entry
  throw new Failure('MOUNT_NOT_FOUND', `No mount in this namespace has the id ${quote(id)}.`, {
    hint: 'Ids change when the service gets a new mount namespace. Find the mount with GET /mounts?target=…',
  })
}

export function findManaged(host: Host, id: string): Entry {
  const entry = findMount(host, id)
  if (!isManaged(host.policy, entry.target)) throw outsideRoots(host.policy, 'target', `The mount at ${quote(entry.target)}`)
  return entry
}

/** A mount that the service may change, with its target locked. */
export function lockMount(host: Host, id: string, pastStuck = false): Entry {
  for (;;) {
    const entry = findManaged(host, id)
    if (host.board.lock(entry.target, pastStuck)) return entry
    host.table.forget()
  }
}

export function covered(host: Host, entry: Entry): Failure {
  const cover = visibleAt(host.table.all(), entry.target)
  if (!cover || cover.mountId === entry.mountId) {
    return new Failure('COVERED', `The path ${quote(entry.target)} does not lead to the mount: another process is changing it.`, { hint: 'Try again.' })
  }
  return new Failure('COVERED', `The mount at ${quote(entry.target)} is hidden by the ${cover.fsType} mount at ${quote(cover.target)}.`, {
    hint: 'Unmount that first. DELETE with ?recursive=true removes a mount together with those stacked on it.',
  })
}

/** Pins a mount by its path, if that still leads to it. */
export function tryReach(host: Host, entry: Entry): Place | undefined {
  let place: Place
  try {
    place = walk(host, 'target', entry.target, 'The mount at')
  } catch (error) {
    // What covers the mount may have a file or a link where the path had a directory.
    if (error instanceof Failure && ['FORBIDDEN_PATH', 'TARGET_NOT_FOUND'].includes(error.code)) return undefined
    throw error
  }
  if (place.isMountPoint && place.path === entry.target && host.table.isOn(place.handle, entry)) return place
  place[Symbol.dispose]()
  return undefined
}

export function reach(host: Host, entry: Entry): Place {
  const place = tryReach(host, entry)
  if (place) return place
  host.table.forget()
  throw covered(host, findMount(host, entry.id))
}
