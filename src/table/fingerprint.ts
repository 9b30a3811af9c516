import { createHash } from 'node:crypto'
import type { Parsed } from './mountinfo.js'

/**
 * A mount's id where the kernel has no unique ones. The very next mount reuses mountinfo's id and the
 * device number, so the target is part of it too. Flags and options are not: a remount keeps the id.
 */
export function fingerprintId({ mountId, device, root, target, fsType, source }: Parsed): string {
  const digest = createHash('sha256').update(JSON.stringify([device, root, target, fsType, source])).digest('hex')
  return `${mountId}-${digest.slice(0, 16)}`
}
