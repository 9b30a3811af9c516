import { Failure } from '../common/failure.js'
import { MAX_THREADS } from './claims.js'
import type { Scope } from './scope.js'

/** Threads kept for local filesystems and for unmounting, however many remote ones are dead. */
const RESERVED_THREADS = 8

const REMOTE_TYPE = /^(?:fuse|nfs|cifs|smb|9p|ceph|virtiofs|afs|lustre|glusterfs|autofs)/

function isRemote(scope: Scope, filesystem: string): boolean {
  return REMOTE_TYPE.test(filesystem) || scope.table.all().some(({ device, fsType }) => device === filesystem && REMOTE_TYPE.test(fsType))
}

/**
 * Every call that a filesystem could keep waiting goes through here.
 * `filesystem` is its device number or, before it is mounted, any text that stands for it.
 */
export function mayHang<T>(scope: Scope, filesystem: string, call: () => T): T {
  scope.claims.awaitTurn(filesystem)
  const stuck = scope.claims.slowCalls()
  if (stuck >= MAX_THREADS - RESERVED_THREADS && isRemote(scope, filesystem)) {
    throw new Failure('OVERLOADED', `${stuck} filesystems are not answering, so no call is made to another that could hang.`, {
      hint: 'Remove dead mounts with DELETE /mounts/{id}?force=true&lazy=true.',
    })
  }
  return scope.claims.calling(filesystem, call)
}
