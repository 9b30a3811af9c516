import { Failure } from '../failure.js'
import { MAX_THREADS } from './board.js'
import type { Host } from './host.js'

/** Threads kept for local filesystems and for unmounting, however many remote ones are dead. */
const RESERVED_THREADS = 8

const REMOTE_TYPE = /^(?:fuse|nfs|cifs|smb|9p|ceph|virtiofs|afs|lustre|glusterfs|autofs)/

function isRemote(host: Host, filesystem: string): boolean {
  return REMOTE_TYPE.test(filesystem) || host.table.all().some(({ device, fsType }) => device === filesystem && REMOTE_TYPE.test(fsType))
}

/**
 * Every call that a filesystem could keep waiting goes through here.
 * `filesystem` is its device number or, before it is mounted, any text that stands for it.
 */
export function touch<T>(host: Host, filesystem: string, call: () => T): T {
  host.board.awaitTurn(filesystem)
  const stuck = host.board.slowCalls()
  if (stuck >= MAX_THREADS - RESERVED_THREADS && isRemote(host, filesystem)) {
    throw new Failure('OVERLOADED', `${stuck} filesystems are not answering, so no call is made to another that could hang.`, {
      hint: 'Remove dead mounts with DELETE /mounts/{id}?force=true&lazy=true.',
    })
  }
  return host.board.calling(filesystem, call)
}
