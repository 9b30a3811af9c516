/** The image's health check. It finds the service's address as the service did, from its arguments and the environment. */
import { readdirSync, readFileSync } from 'node:fs'
import { get } from 'node:http'
import { connect } from 'node:net'
import { DEFAULT_LISTEN, parseAddress } from './settings/config.js'
import { readFlags } from './settings/flags.js'

function serviceArguments(): string[] {
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    try {
      const words = readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0').slice(0, -1)
      if (words[1]?.endsWith('/mountkeeper')) return words.slice(2)
    } catch {
      // The process has ended.
    }
  }
  return []
}

const flags = readFlags(serviceArguments(), process.env)
const address = parseAddress('--listen', flags['probe-listen'] ?? flags.listen ?? DEFAULT_LISTEN)
const report = (healthy: boolean): never => process.exit(healthy ? 0 : 1)

// Without the client's certificate, all that can be checked of a TLS listener is that it accepts.
const probe = flags['probe-listen'] === undefined && flags['tls-cert'] !== undefined
  ? connect(address, () => report(true))
  : get({ ...'path' in address ? { socketPath: address.path } : address, path: '/healthz' }, ({ statusCode }) => report(statusCode === 200))
probe.on('error', () => report(false))
