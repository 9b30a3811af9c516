/** POST then DELETE of a tmpfs, with each peer measured in turn so that all see the same machine. */
import { median, ordinaryCycle, sample, sampleInShell } from './measure.js'
import { spawnSync } from 'node:child_process'
import { mkdirSync } from 'node:fs'
import { rawMount, rawUnmount } from '../test/support/raw-calls.js'

const ROUNDS = 10

export async function measureCycle(service, bare, count = 300) {
  const target = `${service.root}/cycle`
  mkdirSync(target, { recursive: true })
  const options = ['-t', 'tmpfs', '-o', 'size=1m,nosuid,nodev', 'tmpfs', target]
  const [viaNode, bareViaNode] = [service, bare].map(({ port }) => ordinaryCycle(port))
  const contenders = {
    serviceViaNode: (runs) => sample(runs, () => viaNode(target)),
    requestsViaNode: (runs) => sample(runs, () => bareViaNode(target)),
    service: (runs) => sample(runs, () => service.cycle(target)),
    requests: (runs) => sample(runs, () => bare.cycle(target)),
    calls: (runs) => sample(runs, () => {
      rawMount(target, 'size=1m')
      rawUnmount(target)
    }),
    shell: () => sampleInShell(5, `mount ${options.join(' ')} && umount ${target}`),
    spawned: () => sample(5, () => [spawnSync('mount', options), spawnSync('umount', [target])]),
  }
  // Untimed, for the compiler.
  for (const name of ['service', 'requests', 'serviceViaNode', 'requestsViaNode']) await contenders[name](count * ROUNDS)
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]))
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, contender] of Object.entries(contenders)) samples[name].push(...await contender(count))
  }
  return Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, median(all)]))
}
