/** The whole table, read on a worker thread in a form that is cheap to hand over. */
import { readlinkSync } from 'node:fs'
import { Failure } from '../failure.js'
import { Handle } from '../kernel/handle.js'
import { listMounts, mountNumbers } from '../kernel/statmount.js'
import type { Entry, Lookup } from './lookup.js'
import { readMountinfo } from './read.js'

export interface Snapshot {
  text: Uint8Array
  /** Pairs of mountinfo's id and the unique id, for mounts that outlived the reading. Absent without unique ids. */
  pairs?: Float64Array
  /** Mounts attached during the reading. Their lines in `text` cannot be told from those of short-lived ones. */
  late: Entry[]
}

/** The ids of the last reading. A mount keeps both for life, so only new mounts are asked about. */
let known: { ids: number[], mountIds: number[] } = { ids: [], mountIds: [] }

/** listmount leaves out the mount that holds the root directory (on some kernels) and its parent. */
function topPairs(): number[] {
  using top = Handle.pin('/')
  const numbers = mountNumbers(top.uniqueMountId() ?? 0)
  return numbers ? [numbers.mountId, numbers.id, numbers.parentMountId, numbers.parentId] : []
}

export function takeSnapshot(table: Lookup, uniqueIds: boolean): Snapshot {
  if (!uniqueIds) return { text: readMountinfo(), late: [] }
  const before = listMounts()
  const text = readMountinfo()
  const pairs = topPairs()
  const late: Entry[] = []
  const next: typeof known = { ids: [], mountIds: [] }
  let inBefore = 0
  let inKnown = 0
  for (const id of listMounts()) {
    while ((before[inBefore] ?? Infinity) < id) inBefore++
    while ((known.ids[inKnown] ?? Infinity) < id) inKnown++
    if (before[inBefore] !== id) {
      const entry = table.byId(String(id))
      if (entry) late.push(entry)
      continue
    }
    const mountId = known.ids[inKnown] === id ? known.mountIds[inKnown] : mountNumbers(id)?.mountId
    if (mountId === undefined) continue
    pairs.push(mountId, id)
    next.ids.push(id)
    next.mountIds.push(mountId)
  }
  known = next
  return { text, pairs: Float64Array.from(pairs), late }
}

function seesWhatWeSee(pid: number): boolean {
  try {
    return ['ns/mnt', 'root'].every((link) => readlinkSync(`/proc/${pid}/${link}`) === readlinkSync(`/proc/self/${link}`))
  } catch {
    // Any process's mountinfo is readable, but not any process's links.
    return false
  }
}

/** The mountinfo of another process, or nothing if its view is the same as ours. */
export function readProcessTable(pid: number): Uint8Array | undefined {
  try {
    return seesWhatWeSee(pid) ? undefined : readMountinfo(pid)
  } catch (error) {
    // A zombie, which has left its namespace, gives EINVAL.
    if (!['ENOENT', 'ESRCH', 'EINVAL'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error
    throw new Failure('PROCESS_NOT_FOUND', `No running process has the id ${pid} in the service's PID namespace.`, {
      hint: 'To see other containers, run with shareProcessNamespace or hostPID.',
    })
  }
}
