/** A list of mounts as a response: JSON, tree or the kernel's text, rendered once for each state of the table. */
import { createHash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { ListQuery } from '../../schemas/queries.js'
import type { Keeper } from '../mounts/keeper.js'
import { isManaged } from '../mounts/policy.js'
import { filterRows } from '../table/filter.js'
import { maskLine } from '../table/mountinfo.js'
import type { Row } from '../table/rows.js'
import { treeJson } from '../table/tree.js'

const RENDERINGS_KEPT = 4

interface Rendering {
  body: Buffer
  etag: string
}

const renderings = new WeakMap<readonly Row[], Map<string, Rendering>>()

/** JSON unless text is preferred: many clients list text/plain after JSON without meaning it. */
function wantsText(accept = ''): boolean {
  const quality = (type: string): number => {
    const range = accept.toLowerCase().split(',').find((item) => item.trim().startsWith(type))
    return range === undefined ? 0 : Number(/q=([\d.]+)/.exec(range)?.[1] ?? 1)
  }
  return quality('text/plain') > quality('application/json')
}

function render(rows: readonly Row[], format: 'text' | 'tree' | 'list'): Rendering {
  const body = format === 'text'
    ? Buffer.from(rows.map(({ line }) => `${maskLine(line)}\n`).join(''), 'latin1')
    : Buffer.from(`{"mounts":${format === 'tree' ? treeJson(rows) : `[${rows.map(({ json }) => json).join(',')}]`}}`)
  return { body, etag: `"${createHash('sha1').update(body).digest('base64url')}"` }
}

export async function sendListing(
  keeper: Keeper, scope: 'roots' | 'namespace', { query, headers }: { query: ListQuery, headers: IncomingHttpHeaders }, reply: FastifyReply,
): Promise<void> {
  const table = await keeper.rows(query.pid, /no-cache|max-age=0(?!\d)/i.test(headers['cache-control'] ?? ''))
  const format = wantsText(headers.accept) ? 'text' : query.view ?? 'list'
  const key = `${scope} ${format} ${JSON.stringify(query)}`
  const kept = renderings.get(table) ?? new Map<string, Rendering>()
  let rendering = kept.get(key)
  if (!rendering) {
    const rows = filterRows(table, query)
    rendering = render(scope === 'roots' ? rows.filter(({ target }) => isManaged(keeper.settings.policy, target)) : rows, format)
    if (kept.size === RENDERINGS_KEPT) kept.clear()
    renderings.set(table, kept.set(key, rendering))
  }

  const { body, etag } = rendering
  reply.headers({ 'etag': etag, 'vary': 'Accept', 'cache-control': 'no-cache', 'x-content-type-options': 'nosniff' })
  if (headers['if-none-match']?.split(',').some((tag) => [etag, `W/${etag}`, '*'].includes(tag.trim()))) await reply.code(304).send()
  else await reply.type(`${format === 'text' ? 'text/plain' : 'application/json'}; charset=utf-8`).send(body)
}
