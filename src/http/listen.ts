/** Listening on TCP or a unix socket, with or without TLS. */
import { lstatSync, rmSync } from 'node:fs'
import type { ServerOptions } from 'node:https'
import { connect, type AddressInfo } from 'node:net'
import { createSecureContext, Server as TlsServer } from 'node:tls'
import type { FastifyInstance } from 'fastify'
import { messageOf, quote, StartupError } from '../common/failure.js'
import { reasonOf, type Address, type Config } from '../settings/config.js'

export function isLoopback(address: Address): boolean {
  return 'path' in address || /^(?:127\.[\d.]+|::1|localhost)$/.test(address.host)
}

export function tlsOptions(tls: Config['tls']): ServerOptions | undefined {
  if (!tls) return undefined
  // Node accepts any text as a CA, and would then refuse every client.
  if (tls.ca && !tls.ca.includes('CERTIFICATE-----')) throw new StartupError('--tls-client-ca holds no certificate; give a PEM file.')
  try {
    createSecureContext(tls)
  } catch (error) {
    throw new StartupError(`--tls-cert and --tls-key cannot be used (${messageOf(error)}); give a PEM certificate and its unencrypted key.`)
  }
  return { ...tls, requestCert: tls.ca !== undefined, rejectUnauthorized: true }
}

/** Only a socket that nobody listens on is replaced. */
async function removeStaleSocket(flag: string, path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false })
  if (!found) return
  if (!found.isSocket()) throw new StartupError(`${flag} names ${quote(path)}, which exists and is not a socket; choose another path.`)
  const stale = await new Promise<boolean>((resolve) => {
    const probe = connect(path, () => {
      probe.destroy()
      resolve(false)
    }).on('error', ({ code }: NodeJS.ErrnoException) => { resolve(code === 'ECONNREFUSED') })
  })
  if (stale) rmSync(path)
}

async function listenOnSocket(app: FastifyInstance, flag: string, path: string, tidies: (() => void)[]): Promise<string> {
  await removeStaleSocket(flag, path)
  await app.ready()
  // Through the umask, so that the socket never has a wider mode.
  const umask = process.umask(0o117)
  try {
    await app.listen({ path })
  } finally {
    process.umask(umask)
  }
  tidies.push(() => { rmSync(path, { force: true }) })
  return `unix:${path}`
}

/** Returns the URL. `tidies` gets the step that removes a socket file. */
export async function listen(app: FastifyInstance, flag: string, address: Address, tidies: (() => void)[]): Promise<string> {
  try {
    if ('path' in address) return await listenOnSocket(app, flag, address.path, tidies)
    await app.listen(address)
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException
    if (syscall === undefined) throw error
    const where = 'path' in address ? address.path : `${address.host}:${address.port}`
    const reason = code === 'EADDRINUSE' ? 'another process listens there' : reasonOf(error)
    throw new StartupError(`${flag} cannot use ${quote(where)} (${reason}); choose another address with ${flag}.`)
  }
  const host = address.host.includes(':') ? `[${address.host}]` : address.host
  return `${app.server instanceof TlsServer ? 'https' : 'http'}://${host}:${(app.server.address() as AddressInfo).port}`
}
