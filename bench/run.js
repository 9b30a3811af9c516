/** `npm run bench`: prints the tables of docs/performance.md. Times are medians in milliseconds. */
import { client, figure, median, quantile, sample, sampleInShell, server, service, table } from './measure.js'
import { mkdirSync } from 'node:fs'
import { cpus, release } from 'node:os'
import { setTimeout as delay } from 'node:timers/promises'
import { PROJECT, range, run } from '../test/support/commands.js'
import { fill, rawMount, rawUnmount } from '../test/support/raw-calls.js'
import { connect } from '../test/support/service.js'
import { tmpfs, umount } from '../test/support/witness.js'
import { measureCycle } from './cycle.js'
import { measureParts } from './parts.js'

const IDLE_MS = 15_000
const ms = (value) => `${figure(value)} ms`

/** Reads of the table. `change` mounts or unmounts behind the service's back. */
async function measureReads(s, runs) {
  const flip = `${s.root}/flip`
  mkdirSync(flip, { recursive: true })
  let mounted = false
  const change = () => {
    mounted = !mounted
    return mounted ? rawMount(flip) : rawUnmount(flip)
  }
  const target = `${s.root}/one`
  const id = await s.mount({ type: 'tmpfs', target })
  const reads = {
    first: (await sample(1, () => s.get('/mountinfo')))[0],
    one: median(await sample(runs * 20, () => s.get(`/mounts/${id}`))),
    changed: median(await sample(runs * 2, () => s.get('/mountinfo'), change)),
    unchanged: median(await sample(runs * 2, () => s.get('/mountinfo'))),
    tree: median(await sample(runs * 2, () => s.get('/mountinfo?view=tree'), change)),
  }
  const lister = client(s.port)
  let listing = true
  const listed = sample(runs * 2, () => lister.get('/mountinfo'), change).finally(() => { listing = false })
  const probes = []
  while (listing) probes.push(...await sample(1, () => s.get('/healthz'), () => delay(1)))
  await listed
  lister.close()
  await s.send('DELETE', `/mounts/${id}`, undefined, 204)
  return { ...reads, healthz: quantile(probes, 0.99) }
}

async function measureLoad(s, cyclesEach) {
  const clients = range(32).map(() => client(s.port))
  const start = performance.now()
  const samples = (await Promise.all(clients.map((each, index) => sample(cyclesEach, () => each.cycle(`${s.root}/load${index}`))))).flat()
  const perSecond = 2 * samples.length / (performance.now() - start) * 1000
  for (const each of clients) each.close()
  return `${figure(perSecond)} requests/s; p99 of a pair ${ms(quantile(samples, 0.99))}`
}

/** From another program's mount(2) to the event at a client. */
async function measureEventDelay(s, runs) {
  const stream = await connect(`http://127.0.0.1:${s.port}`).open('GET', '/events')
  const next = (type) => new Promise((resolve) => {
    stream.on('data', function look(text) {
      if (text.includes(`event: ${type}`)) resolve(stream.off('data', look))
    })
  })
  const target = `${s.root}/event`
  mkdirSync(target, { recursive: true })
  const samples = []
  for (let index = 0; index < runs; index++) {
    samples.push(...await sample(1, () => [next('mounted'), rawMount(target)][0]))
    await [next('unmounted'), rawUnmount(target)][0]
  }
  stream.destroy()
  return median(samples)
}

/** A fresh service for each size, so that one's memory and watcher do not carry over. */
async function measureSize(bare, api, size, { peers = false, args = [] } = {}) {
  console.error(`${api}, ${size} mounts`)
  const s = await service(['--kernel-api', api, ...args])
  const many = tmpfs(`${s.root}/many`)
  fill(many, 0, size)
  const slow = api === 'classic' && size > 100
  const result = { cycle: await measureCycle(s, bare, slow ? 3 : 300), ...await measureReads(s, size > 10_000 ? 8 : 20) }
  result.megabytes = s.megabytes()
  if (peers) {
    result.findOne = median(sampleInShell(20, `findmnt -J ${many}/${size / 2}`))
    result.findList = median(sampleInShell(20, 'findmnt -J -l'))
    result.findTree = median(sampleInShell(5, 'findmnt -J'))
  }
  result.load = await measureLoad(s, slow ? 3 : 300)
  result.event = await measureEventDelay(s, slow ? 20 : 200)
  s.close()
  await s.stop()
  umount('--lazy', many)
  return result
}

const bare = await server([`${PROJECT}/bench/bare.js`])
const idle = await service()
await Promise.all([idle.cycle(`${idle.root}/once`), bare.cycle('once')])
await delay(IDLE_MS)
const memory = { service: idle.megabytes(), bare: bare.megabytes() }
idle.close()
await idle.stop()
const starts = []
while (starts.length < 5) {
  const s = await service()
  starts.push(s.startMs)
  s.close()
  await s.stop()
}

const small = await measureSize(bare, 'auto', 10)
const parts = await measureParts()
const medium = await measureSize(bare, 'auto', 1000)
const large = await measureSize(bare, 'auto', 10_000, { peers: true })
const huge = await measureSize(bare, 'auto', 50_000, { args: ['--max-mounts', '90000'] })
const classicSmall = await measureSize(bare, 'classic', 10)
const classicLarge = await measureSize(bare, 'classic', 10_000)
bare.close()
await bare.stop()

const verdict = (met) => met ? 'met' : '**missed**'
const faster = (work, ours, against, theirs, target) =>
  [work, ms(ours), against, ms(theirs), `${figure(theirs / ours)}x faster`, `at least ${target}x`, verdict(theirs / ours >= target)]
const within = (work, ours, against, theirs, target, unit = ms) =>
  [work, unit(ours), against, unit(theirs), `${figure(ours / theirs)}x`, `at most ${target}x`, verdict(ours / theirs <= target)]
const { cycle } = small

console.log(`${cpus().length} cores of ${cpus()[0].model}, Linux ${release()}, Node ${process.version}, ${run('findmnt', ['--version']).trim()}`)
table('Targets', ['work', 'mountkeeper', 'against', 'peer', 'ratio', 'target', 'result'], [
  faster("POST then DELETE of a tmpfs, Node's client", cycle.serviceViaNode, 'mount(8) then umount(8), started from Node', cycle.spawned, 15),
  within('the same', cycle.serviceViaNode, 'the floor: two bare Fastify requests plus the raw calls', cycle.requestsViaNode + cycle.calls, 2.5),
  faster('POST then DELETE of a tmpfs', cycle.service, 'mount(8) then umount(8), from a shell loop', cycle.shell, 15),
  within('the same', cycle.service, 'the floor', cycle.requests + cycle.calls, 2.5),
  within('the same with 10,000 mounts', large.cycle.service, 'itself with 10', cycle.service, 1.3),
  faster('`GET /mounts/:id`, 10,000 mounts', large.one, '`findmnt -J TARGET`', large.findOne, 100),
  faster('`GET /mountinfo` just after a change, 10,000', large.changed, '`findmnt -J -l`', large.findList, 2),
  faster('the same, nothing changed', large.unchanged, '`findmnt -J -l`', large.findList, 10),
  faster('`view=tree` just after a change, 10,000', large.tree, '`findmnt -J`', large.findTree, 15),
  within('resident memory, idle', memory.service, 'a bare Fastify server', memory.bare, 2, (value) => `${figure(value)} MB`),
])
table('Where a POST and DELETE go', ['part', 'time', 'share'], [
  ['two bare Fastify requests', cycle.requests],
  ['the raw calls, mount(2) and umount2(2)', cycle.calls],
  ['pinning and checking paths, the descriptor calls, reading the mount back', parts.direct - cycle.calls],
  ['two hops to the worker thread and back', parts.pooled - parts.direct],
  ['the rest: token, validation, policy, audit lines, metrics, a larger reply', cycle.service - cycle.requests - parts.pooled],
].map(([name, time]) => [name, ms(time), `${Math.round(100 * time / cycle.service)}%`]))
const runs = [small, medium, large, huge, classicSmall, classicLarge]
table('By size of the table', ['mounts', '10', '1,000', '10,000', '50,000', 'classic, 10', 'classic, 10,000'], [
  ['POST then DELETE', (r) => ms(r.cycle.service)],
  ['mount(8) then umount(8), from a shell loop', (r) => ms(r.cycle.shell)],
  ['`GET /mounts/:id`', (r) => ms(r.one)],
  ['`GET /mountinfo`, the first', (r) => ms(r.first)],
  ['just after a change', (r) => ms(r.changed)],
  ['nothing changed', (r) => ms(r.unchanged)],
  ['`view=tree` just after a change', (r) => ms(r.tree)],
  ['`/healthz` p99 while the table is listed', (r) => ms(r.healthz)],
  ['event delay', (r) => ms(r.event)],
  ['32 clients', (r) => r.load],
  ['resident memory after the listing', (r) => `${figure(r.megabytes)} MB`],
].map(([name, cell]) => [name, ...runs.map(cell)]))
console.log(`\nFrom starting the command to ready: ${ms(median(starts))}.`)
// The pool's thread would keep the process alive.
process.exit()
