/** Decides, before a body is read, whether a request may go on. */
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Failure } from '../common/failure.js'
import type { Access } from './context.js'
import type { Parts } from './parts.js'

/** By the route that matched, never by the URL as it was spelt. */
export function accessOf({ routeOptions, method, is404 }: FastifyRequest): Access {
  if (routeOptions.url === '/docs' || routeOptions.url?.startsWith('/docs/')) return 'public'
  return routeOptions.config.access ?? (method === 'GET' || method === 'HEAD' || is404 ? 'read' : 'write')
}

export function useAuth(app: FastifyInstance, { tokens, lifecycle }: Parts): void {
  const verdict = (request: FastifyRequest, access: Access): Failure | undefined => {
    if (!request.token) return new Failure('UNAUTHENTICATED', 'The bearer token is not the one in --token-file or --read-token-file.')
    if (access === 'write' && request.token === 'read') {
      return new Failure('READ_ONLY_TOKEN', 'This is the token of --read-token-file. Changes need the one in --token-file.')
    }
    return lifecycle.stopping ? lifecycle.obstacle() : undefined
  }

  app.decorateRequest('token', undefined)
  app.decorateRequest('receivedAt', 0)
  app.addHook('onRequest', (request, reply, done) => {
    request.receivedAt = performance.now()
    reply.header('x-request-id', request.id)
    const access = accessOf(request)
    if (access === 'public') {
      done()
      return
    }
    const presented = /^bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1]
    if (presented === undefined) {
      done(new Failure('UNAUTHENTICATED', 'The request has no "Authorization: Bearer" header.', { hint: 'The token is in the file that --token-file names, or that was printed at start.' }))
      return
    }
    request.token = tokens.identify(presented)
    if (request.token) {
      done(verdict(request, access))
      return
    }
    // The caller may have seen a new token before we have.
    void tokens.reload().then(() => {
      request.token = tokens.identify(presented)
      done(verdict(request, access))
    })
  })
}
