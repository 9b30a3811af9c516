/** An id-mapped mount takes its maps from a user namespace, and only a new process can have a new one. */
import { constants, writeFileSync } from 'node:fs'
import { Handle } from './handle.js'
import { addressOf, check, declare } from './libc.js'

const clone = declare<[unknown, Buffer, number, null]>('clone', ['void *', 'void *', 'int', 'void *'])
const waitpid = declare<[number, null, number]>('waitpid', ['int', 'void *', 'int'])

const CLONE = { VM: 0x100, FILES: 0x400, VFORK: 0x4000, NEWUSER: 0x10000000 } as const
const WAIT_ALL = 0x40000000
const STACK_BYTES = 65536

/**
 * The child runs getpid(3) and ends. Until it is reaped its namespace can be mapped and opened.
 * It shares our memory and descriptors, so nothing is copied and no mount is made busy.
 */
export function createUserNamespace(uidMap: string[], gidMap: string[]): Handle {
  const stack = Buffer.alloc(STACK_BYTES)
  const flags = CLONE.NEWUSER | CLONE.VM | CLONE.FILES | CLONE.VFORK
  const pid = check(clone(addressOf('getpid'), stack.subarray(STACK_BYTES - 64), flags, null), 'clone')
  try {
    writeFileSync(`/proc/${pid}/uid_map`, uidMap.join('\n'))
    writeFileSync(`/proc/${pid}/gid_map`, gidMap.join('\n'))
    return Handle.open(`/proc/${pid}/ns/user`, constants.O_RDONLY)
  } finally {
    waitpid(pid, null, WAIT_ALL)
  }
}
