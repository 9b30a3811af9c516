import { closeSync, openSync, readSync } from 'node:fs'

let expectedBytes = 65536

/** A process's mountinfo, in a buffer of its own that can be handed to another thread. */
export function readMountinfo(pid: number | 'self' = 'self'): Buffer {
  const fd = openSync(`/proc/${pid}/mountinfo`, 'r')
  try {
    let text = Buffer.allocUnsafeSlow(expectedBytes)
    let length = 0
    for (let size; (size = readSync(fd, text, length, text.length - length, null)) > 0;) {
      length += size
      if (length === text.length) {
        const larger = Buffer.allocUnsafeSlow(length * 2)
        text.copy(larger)
        text = larger
      }
    }
    expectedBytes = length + 8192
    return text.subarray(0, length)
  } finally {
    closeSync(fd)
  }
}
