/**
 * Another mount namespace. Its places are reached from home through descriptors, and a thread enters it only for the
 * calls that the kernel allows from within.
 */
import { constants } from 'node:fs'
import { Handle, Handles } from './handle.js'
import { check, declare } from './libc.js'
import { changeRoot, ownRoot } from './process.js'

const setns = declare<[number, number]>('setns', ['int', 'int'])
const CLONE_NEWNS = 0x20000

/** Opened once for each thread that ever leaves. */
let home: { namespace: Handle, root: Handle, proc: Handle } | undefined

/** Runs `call` with the namespace's own root, where every path is the container's. So it must use none. */
function visit<T>(namespace: Handle, call: (origin: NonNullable<typeof home>) => T): T {
  const origin = home ??= { namespace: Handle.open('/proc/self/ns/mnt', constants.O_RDONLY), root: Handle.pin('/'), proc: Handle.pin('/proc') }
  ownRoot()
  check(setns(namespace.fd, CLONE_NEWNS), 'setns')
  try {
    return call(origin)
  } finally {
    try {
      ownRoot()
      check(setns(origin.namespace.fd, CLONE_NEWNS), 'setns')
      changeRoot(origin.root)
    } catch {
      // A thread that cannot come back must not run another operation. In a worker this ends only the thread.
      process.exit(1)
    }
  }
}

export class ForeignNamespace implements Disposable {
  readonly root: Handle
  /** It shows the namespace from its root, whichever process has since changed its own or ended. */
  readonly mountinfo: Handle
  readonly users: UserNamespace | undefined
  private readonly handle: Handle

  /** `name` is what /proc/PID/ns/mnt reads. The descriptors are taken over, unless this throws. */
  constructor(readonly name: string, handle: Handle, users: UserNamespace | undefined) {
    using opened = new Handles()
    const [root, mountinfo] = visit(handle, ({ proc }) => [opened.keep(Handle.pin('/')), opened.keep(proc.openBeneath('thread-self/mountinfo', constants.O_RDONLY))] as const)
    this.root = root.release()
    this.mountinfo = mountinfo.release()
    this.handle = handle.release()
    this.users = users && { ...users, handle: users.handle.release() }
  }

  /** Runs `call` in the namespace, but with the service's root directory, so that no path or library is the container's. */
  enter<T>(call: () => T): T {
    return visit(this.handle, ({ root }) => {
      changeRoot(root)
      return call()
    })
  }

  [Symbol.dispose](): void {
    for (const handle of [this.root, this.mountinfo, this.handle, this.users?.handle]) handle?.close()
  }
}

/** A user namespace other than the service's, and the ids that its root has here. */
export interface UserNamespace {
  handle: Handle
  uid: number
  gid: number
}

/** Closes what this thread keeps open between visits. */
export function forgetHome(): void {
  for (const handle of Object.values(home ?? {})) handle.close()
  home = undefined
}
