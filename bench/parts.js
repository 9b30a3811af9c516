/** The parts of a POST and DELETE that can be timed alone: the two operations on this thread, and the same through the pool. */
import { median, sample } from './measure.js'
import { probeFeatures } from '../dist/src/kernel/features.js'
import { Claims } from '../dist/src/job/claims.js'
import { operations } from '../dist/src/operations/catalog.js'
import { Pool } from '../dist/src/keeper/pool.js'
import { createSpec } from '../dist/src/request/spec.js'
import { homeScope } from '../dist/src/job/scope.js'
import { Lookup } from '../dist/src/table/lookup.js'
import { layout } from '../test/support/service.js'

const RUNS = 10_000

export async function measureParts() {
  const { root, base } = layout()
  const policy = { roots: [{ path: root, alias: root }], sourceRoots: [], readOnlyRoots: [], hosts: [], maxMounts: 20_000 }
  const settings = { service: policy, features: probeFeatures('auto'), scratchDirectory: base }
  const spec = createSpec({ type: 'tmpfs', target: `${root}/m`, options: ['size=1m'] })
  const scope = homeScope(settings, new Lookup(settings.features), new Claims(undefined, 0))
  const pool = new Pool(settings, console.error)
  const runners = {
    direct: (name, ...args) => {
      scope.claims.begin()
      const result = operations[name](scope, ...args)
      scope.claims.end()
      return result
    },
    pooled: (name, ...args) => pool.run(name, args, { timeoutMs: 30_000 }),
  }
  const times = {}
  for (const [name, perform] of Object.entries(runners)) {
    const samples = await sample(2 * RUNS, async () => perform('unmount', (await perform('create', spec)).mount.id, {}))
    times[name] = median(samples.slice(RUNS))
  }
  return times
}
