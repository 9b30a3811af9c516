/** Examples, written for a root of /volumes and a source root of /data. The served document uses the real ones. */
import type { ErrorCode, Problem } from './problem.js'
import type { CreateRequest, MoveRequest, PropagationRequest, RemountRequest, ReplaceRequest } from './requests.js'

export const EXAMPLE_ROOT = '/volumes'
export const EXAMPLE_SOURCE_ROOT = '/data'

/** Files that the examples expect beneath the source root. The sandbox makes them. */
export const EXAMPLE_FILES = {
  'models/v1/model.txt': 'version 1\n',
  'models/v2/model.txt': 'version 2\n',
  'layers/base/base.txt': 'from the base layer\n',
  'layers/patch/patch.txt': 'from the patch layer\n',
}

export type Examples<T> = Record<string, { summary: string, value: T }>

export const CREATE_EXAMPLES: Examples<CreateRequest> = {
  tmpfs: {
    summary: 'A tmpfs of 64 MiB',
    value: { type: 'tmpfs', target: '/volumes/cache', options: ['size=64m'], flags: { noExec: true } },
  },
  bind: {
    summary: 'A read-only bind, submounts included',
    value: { type: 'bind', source: '/data/models/v1', target: '/volumes/models', recursive: true, flags: { readOnly: true } },
  },
  overlay: {
    summary: 'An overlay of two layers',
    value: { type: 'overlay', target: '/volumes/merged', options: ['lowerdir=/data/layers/patch:/data/layers/base'] },
  },
}

export const BATCH_EXAMPLES: Examples<{ mounts: CreateRequest[] }> = {
  workspace: {
    summary: 'A tmpfs with a read-only bind inside',
    value: {
      mounts: [
        { type: 'tmpfs', target: '/volumes/job', options: ['size=16m'] },
        { type: 'bind', source: '/data/models/v1', target: '/volumes/job/model', flags: { readOnly: true } },
      ],
    },
  },
}

export const REPLACE_EXAMPLES: Examples<ReplaceRequest> = {
  version: { summary: 'The next version of the data', value: { type: 'bind', source: '/data/models/v2', flags: { readOnly: true } } },
}

export const REMOUNT_EXAMPLES: Examples<RemountRequest> = {
  readOnly: { summary: 'Make one mount read-only', value: { flags: { readOnly: true } } },
  resize: { summary: 'Resize a tmpfs', value: { filesystem: { options: ['size=128m'] } } },
}

export const PROPAGATION_EXAMPLES: Examples<PropagationRequest> = {
  shared: { summary: 'Share the mount and all beneath it', value: { type: 'shared', recursive: true } },
}

export const MOVE_EXAMPLES: Examples<MoveRequest> = {
  move: { summary: 'Move to another directory', value: { target: '/volumes/moved' } },
}

export const DUMP_EXAMPLES: Examples<string> = {
  dump: {
    summary: 'Two mounts',
    value: '21 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n22 21 0:40 / /srv/team\\040files rw,nosuid - tmpfs tmpfs rw,size=8k\n',
  },
}

export const MOUNT_EXAMPLE = {
  id: '2147495838',
  parentId: '2147483911',
  mountId: 92,
  parentMountId: 91,
  device: '0:43',
  root: '/',
  deleted: false,
  target: '/volumes/cache',
  source: 'tmpfs',
  fsType: 'tmpfs',
  flags: { readOnly: false, noSuid: true, noDev: true, noExec: true, noSymfollow: false, noDirAtime: false, atime: 'relatime' },
  propagation: { type: 'shared', peerGroup: 2, master: null, propagateFrom: null },
  mountOptions: ['rw', 'nosuid', 'nodev', 'noexec', 'relatime'],
  superOptions: ['rw', 'size=65536k'],
}

export const PROBLEM_EXAMPLES: Partial<Record<ErrorCode, Partial<Problem>>> = {
  INVALID_REQUEST: { detail: 'The query key "dryrun" is not known.' },
  UNAUTHENTICATED: { detail: 'The request has no "Authorization: Bearer" header.' },
  FORBIDDEN_PATH: { detail: 'The target "/etc" is not strictly beneath a --root ("/volumes").' },
  MOUNT_NOT_FOUND: { detail: 'No mount in this namespace has the id "2147495838".' },
  PROCESS_NOT_FOUND: { detail: "No running process has the id 4242 in the service's PID namespace." },
  ALREADY_MOUNTED: {
    detail: 'A tmpfs mount is already at "/volumes/cache", and it differs: options.size is "65536k", not "1024k".',
    mountedId: '2147495838',
    differences: [{ field: 'options.size', wanted: '1024k', found: '65536k' }],
  },
  BUSY: { detail: 'The mount at "/volumes/cache" is in use by "bash" (pid 4242).', errno: 'EBUSY', holders: [{ pid: 4242, command: 'bash' }] },
  COVERED: { detail: 'The mount at "/volumes/a/b" is hidden by the tmpfs mount at "/volumes/a".' },
  TOO_LARGE: { detail: 'The body is larger than 1 MiB.' },
  UNSUPPORTED_MEDIA_TYPE: { detail: 'The body must be sent with "Content-Type: application/json", and it has none.' },
  SOURCE_NOT_FOUND: { detail: 'The source "/data/models/v3" does not exist.', errno: 'ENOENT' },
  TARGET_NOT_FOUND: { detail: 'The target "/volumes/moved" does not exist.', errno: 'ENOENT' },
  KERNEL_REFUSED: { detail: 'The system call umount2 failed: Operation not permitted.', errno: 'EPERM' },
  NOT_SUPPORTED: { detail: 'An id-mapped bind needs Linux 5.12 or later, --kernel-api auto, and no seccomp filter on the newer mount calls.' },
  OVERLOADED: { detail: 'More than 1024 operations are waiting. Nothing was changed.' },
  NOT_READY: { detail: 'The service is still making the mounts of its --fstab.' },
  SHUTTING_DOWN: { detail: 'The service is stopping and takes no new work.' },
  DEADLINE_EXCEEDED: { detail: 'The operation did not finish within 30 s. It is still in the kernel, and may yet take effect.' },
}
