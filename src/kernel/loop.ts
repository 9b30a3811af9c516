/** Loop devices: a file shown as a block device. */
import { constants, existsSync, readdirSync, readFileSync } from 'node:fs'
import { Handle, type Stat } from './handle.js'
import { check, declare, declareSyscall, ioctl, lastErrno, SystemError } from './libc.js'

const flock = declare<[number, number]>('flock', ['int', 'int'])
const mknodat = declareSyscall<[number, string, number, number]>(process.arch === 'x64' ? 259 : 33, ['int', 'str', 'uint', 'uint'])

const LOOP_GET_STATUS64 = 0x4c05
const LOOP_CONFIGURE = 0x4c0a
const LOOP_CTL_GET_FREE = 0x4c82
const LO_FLAGS_READ_ONLY = 0x1
const LO_FLAGS_AUTOCLEAR = 0x4
const LOCK = { SHARED: 1, EXCLUSIVE: 2, NO_WAIT: 4 } as const
const ATTEMPTS = 64

export const LOOP_CONTROL = '/dev/loop-control'

export interface LoopDevice {
  path: string
  /** The device frees itself once this is closed and nothing is mounted from it. */
  handle: Handle
}

function encodeDevice(device: string): number {
  const [major = 0, minor = 0] = device.split(':').map(Number)
  return (minor & 0xff) + major * 0x100 + (minor >>> 8) * 0x100000
}

/** A container's /dev is a copy made at its start, so nodes of newer devices are added as needed. */
function openDevice(name: string, flags: number): Handle {
  const path = `/dev/${name}`
  if (!existsSync(path)) mknodat(-1, path, constants.S_IFBLK | 0o600, encodeDevice(readFileSync(`/sys/block/${name}/dev`, 'latin1')))
  return Handle.open(path, flags)
}

/** A loop device keeps its open file, and so this lock, for exactly as long as it is attached. */
export function lockImage(file: Handle, readOnly: boolean): boolean {
  return flock(file.fd, (readOnly ? LOCK.SHARED : LOCK.EXCLUSIVE) | LOCK.NO_WAIT) === 0 || lastErrno() !== 'EAGAIN'
}

export function attachLoop(file: Handle, readOnly: boolean): LoopDevice {
  using control = Handle.open(LOOP_CONTROL, constants.O_RDWR)
  const config = Buffer.alloc(304)
  config.writeUInt32LE(file.fd, 0)
  config.writeUInt32LE(LO_FLAGS_AUTOCLEAR | (readOnly ? LO_FLAGS_READ_ONLY : 0), 60)
  for (let attempt = 1; ; attempt++) {
    const name = `loop${check(ioctl(control.fd, LOOP_CTL_GET_FREE, null), 'ioctl', 'LOOP_CTL_GET_FREE')}`
    const handle = openDevice(name, readOnly ? constants.O_RDONLY : constants.O_RDWR)
    if (ioctl(handle.fd, LOOP_CONFIGURE, config) === 0) return { path: `/dev/${name}`, handle }
    const error = new SystemError('ioctl', 'LOOP_CONFIGURE')
    handle.close()
    // EBUSY: another process took the free device first.
    if (error.errno !== 'EBUSY' || attempt === ATTEMPTS) throw error
  }
}

/** How the loop device `name` shows `image`, if it does. */
export function loopAccess(name: string, image: Stat): 'read-only' | 'writable' | undefined {
  const status = Buffer.alloc(232)
  try {
    using device = openDevice(name, constants.O_RDONLY)
    check(ioctl(device.fd, LOOP_GET_STATUS64, status), 'ioctl')
  } catch {
    return undefined
  }
  if (Number(status.readBigUInt64LE(0)) !== encodeDevice(image.device) || status.readBigUInt64LE(8) !== image.inode) return undefined
  return status.readUInt32LE(52) & LO_FLAGS_READ_ONLY ? 'read-only' : 'writable'
}

/**
 * Attached loop devices that may show an image: those with its file name or its size. Asking a
 * device touches its backing filesystem, which may hang, so unrelated ones are ruled out through sysfs.
 */
export function loopCandidates(fileName: string, size: number): string[] {
  const names = existsSync('/sys/block') ? readdirSync('/sys/block') : []
  return names.filter((name) => {
    try {
      return name.startsWith('loop') && (readFileSync(`/sys/block/${name}/loop/backing_file`, 'utf8').endsWith(`/${fileName}\n`)
        || Number(readFileSync(`/sys/block/${name}/size`, 'latin1')) === Math.floor(size / 512))
    } catch {
      return false
    }
  })
}
