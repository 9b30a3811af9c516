/** An image file as a loop device. Two filesystems on one file would corrupt it unless neither writes. */
import { constants } from 'node:fs'
import { basename } from 'node:path/posix'
import { Failure, quote } from '../../common/failure.js'
import { advice } from '../../common/platform.js'
import { sleep } from '../../job/claims.js'
import { mayHang } from '../../job/may-hang.js'
import { refusal } from '../../job/refusal.js'
import type { Scope } from '../../job/scope.js'
import type { Handle } from '../../kernel/handle.js'
import { failedWith } from '../../kernel/libc.js'
import { attachLoop, lockImage, loopAccess, loopCandidates, type LoopDevice } from '../../kernel/loop.js'

/** A loop device lets go of its file a moment after the unmount if udev is looking at it. */
const RELEASE_WAITS_MS = [5, 15, 40, 100]

export class Image {
  constructor(private readonly scope: Scope, private readonly handle: Handle, readonly path: string, private readonly readOnly: boolean) {
    if (!scope.features.loopDevices) {
      throw new Failure('NOT_SUPPORTED', 'Mounting an image file needs Linux 5.8 or later with loop devices, and /dev/loop-control cannot be written here.', {
        hint: advice('loopDevices'),
      })
    }
  }

  isShownBy(device: string): boolean {
    return /^\/dev\/loop\d+$/.test(device) && this.#access(basename(device)) !== undefined
  }

  /** The file, open and locked against other attachments. */
  open(): Handle {
    using file = this.#reopen()
    for (let attempt = 0; ; attempt++) {
      const rival = this.#rival()
      if (rival === undefined && mayHang(this.scope, this.handle.stat.device, () => lockImage(file, this.readOnly))) return file.release()
      const wait = RELEASE_WAITS_MS[attempt]
      if (wait === undefined) {
        const use = rival === undefined ? 'locked by another process' : `already attached to /dev/${rival}`
        throw new Failure('BUSY', `The image ${quote(this.path)} is ${use}, and can be shared only if every mount of it is read-only.`, {
          errno: 'EBUSY', hint: 'To show it in a second place, bind the first mount.',
        })
      }
      sleep(wait)
    }
  }

  attach(): LoopDevice {
    using file = this.open()
    return mayHang(this.scope, this.handle.stat.device, () => attachLoop(file, this.readOnly))
  }

  #reopen(): Handle {
    try {
      return mayHang(this.scope, this.handle.stat.device, () => this.handle.reopen(this.readOnly ? constants.O_RDONLY : constants.O_RDWR))
    } catch (error) {
      if (this.readOnly || !failedWith(error, 'EROFS', 'EACCES', 'EPERM')) throw error
      throw refusal(error, `The image ${quote(this.path)} cannot be opened for writing: ${error.reason}.`, 'Set "flags.readOnly" to true.')
    }
  }

  /** Other programs attach files without taking the lock. */
  #rival(): string | undefined {
    return loopCandidates(basename(this.path), this.handle.stat.size).find((name) => {
      const access = this.#access(name)
      return access === 'writable' || (access === 'read-only' && !this.readOnly)
    })
  }

  #access(name: string): ReturnType<typeof loopAccess> {
    return mayHang(this.scope, name, () => loopAccess(name, this.handle.stat))
  }
}
