import { readFileSync } from 'node:fs'

/** The filesystem types that the kernel has loaded, and whether each is read from a block device. */
export function loadedFilesystems(): Map<string, { needsDevice: boolean }> {
  const lines = readFileSync('/proc/filesystems', 'utf8').trimEnd().split('\n')
  return new Map(lines.map((line) => [line.slice(line.indexOf('\t') + 1), { needsDevice: !line.startsWith('nodev') }]))
}
