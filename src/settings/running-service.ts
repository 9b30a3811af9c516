/** Finds the service that runs beside this process, so that the health check needs no settings of its own. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { readFlags, type FlagValues } from './flags.js'

export interface RunningService {
  pid: number
  flags: FlagValues
}

function asService(pid: number): RunningService | undefined {
  const words = (file: string): string[] => readFileSync(`/proc/${pid}/${file}`, 'utf8').split('\0').slice(0, -1)
  try {
    // Under --pid=host the services of other containers are in sight too.
    if (readlinkSync(`/proc/${pid}/ns/mnt`) !== readlinkSync('/proc/self/ns/mnt')) return undefined
    const command = words('cmdline')
    const script = command.findIndex((word) => /(?:^|\/)(?:mountkeeper|dist\/src\/main\.js)$/.test(word))
    if (script < 0 || !/(?:^|\/)node[^/]*$/.test(command[0] ?? '')) return undefined
    const environment = Object.fromEntries(words('environ').map((entry) => [entry.slice(0, entry.indexOf('=')), entry.slice(entry.indexOf('=') + 1)]))
    return { pid, flags: readFlags(command.slice(script + 1), environment) }
  } catch {
    // The process has ended, is another user's, or has arguments that no service takes.
    return undefined
  }
}

export function findRunningService(): RunningService | undefined {
  for (const pid of readdirSync('/proc').map(Number).filter((pid) => pid > 0 && pid !== process.pid).sort((a, b) => a - b)) {
    const service = asService(pid)
    if (service) return service
  }
  return undefined
}
