/** The real Dockerfile and the shipped Pod, under podman. No image registry is used: the base image is made from Debian's packages and this Node. */
import { folder } from '../support/namespace.js'
import { existsSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import t from 'tap'
import { parse, stringify } from 'yaml'
import { attempt, download, holding, PROJECT, run, until } from '../support/commands.js'
import { needs } from '../support/needs.js'
import { findmnt, mount, read, targets, tmpfs } from '../support/witness.js'

const BUNDLE = '/etc/ssl/certs/ca-certificates.crt'
const [BASE, IMAGE] = ['localhost/base', 'localhost/mountkeeper']

function configure(dir) {
  // crun fails on hybrid cgroups. Everything that podman keeps goes in the scratch folder.
  writeFileSync(`${dir}/containers.conf`, `[containers]\ndefault_ulimits=["nofile=4096:4096","nproc=4096:4096"]\n`
    + `[engine]\nruntime="runc"\ncgroup_manager="cgroupfs"\nevents_logger="file"\ntmp_dir="${dir}/state"\n`)
  writeFileSync(`${dir}/storage.conf`, `[storage]\ndriver="overlay"\ngraphroot="${dir}/graph"\nrunroot="${dir}/run"\n`)
  Object.assign(process.env, { CONTAINERS_CONF: `${dir}/containers.conf`, CONTAINERS_STORAGE_CONF: `${dir}/storage.conf` })
}

function makeBase(dir) {
  const tar = `${dir}/base.tar`
  const sources = ['/etc/apt/sources.list', '/etc/apt/sources.list.d/debian.sources'].filter((path) => existsSync(path) && /^(deb|URIs:) /m.test(read(path)))
  download('mmdebstrap', ['--variant=minbase', '--include=libstdc++6,ca-certificates', 'bookworm', tar, ...sources.slice(0, 1)])
  const extra = `${dir}/extra/usr/local`
  for (const name of ['bin', 'lib']) mkdirSync(`${extra}/${name}`, { recursive: true })
  run('cp', [process.execPath, `${extra}/bin/node`])
  run('cp', ['-r', dirname(dirname(realpathSync(run('sh', ['-c', 'command -v npm']).trim()))), `${extra}/lib/npm`])
  run('ln', ['-s', '../lib/npm/bin/npm-cli.js', `${extra}/bin/npm`])
  run('tar', ['-rf', tar, '-C', `${dir}/extra`, './usr/local/bin/node', './usr/local/bin/npm', './usr/local/lib/npm'])
  const variables = ['PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin', `NODE_EXTRA_CA_CERTS=${BUNDLE}`, 'npm_config_cache=/npm-cache', 'npm_config_prefer_offline=true']
  run('podman', ['import', ...variables.flatMap((variable) => ['--change', `ENV ${variable}`]), tar, BASE])
}

/** Only what podman 4.3 needs: it has no native sidecars or kustomize, and there is no registry or pod network here. */
function podForPodman() {
  const pod = parse(read(`${PROJECT}/deploy/sidecar/pod.yaml`))
  const { initContainers: [sidecar], containers: [app] } = pod.spec
  delete sidecar.restartPolicy
  delete sidecar.ports
  delete pod.spec.initContainers
  pod.spec.hostNetwork = true
  pod.spec.containers = [{ ...sidecar, image: IMAGE, imagePullPolicy: 'Never' }, { ...app, image: BASE, imagePullPolicy: 'Never' }]
  const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'mountkeeper-token' }, data: { token: Buffer.from('pod-token').toString('base64') } }
  return `${stringify(secret)}---\n${stringify(pod)}`
}

/** Run by the app container, with the token that it has mounted. */
const CALL = `const [method, path, body] = process.argv.slice(1)
  const headers = { authorization: 'Bearer ' + fs.readFileSync('/run/mountkeeper/token'), 'content-type': 'application/json' }
  fetch('http://127.0.0.1:7070' + path, { method, headers, body }).then(async (r) => console.log(JSON.stringify({ status: r.status, text: await r.text() })))`

t.test('the image and the Pod', needs('root', 'podman', 'runc', 'mmdebstrap', 'ip'), async (t) => {
  const dir = tmpfs(folder())
  configure(dir)
  makeBase(dir)
  const volumes = ['-v', `${BUNDLE}:${BUNDLE}:ro`, '-v', `${run('npm', ['config', 'get', 'cache']).trim()}:/npm-cache`]
  download('podman', ['build', '--pull-never', '--network=host', '--format', 'docker', '--build-arg', `BASE=${BASE}`, ...volumes, '-t', IMAGE, PROJECT])
  // Without this the pod starts and nothing propagates. It is this test's own namespace.
  mount('--make-rshared', '/')

  // The pod's "host" network is one of its own, with only a loopback device.
  const network = await holding('ip link set lo up', ['unshare', '--net'])
  const podman = (...args) => attempt('nsenter', ['--target', String(network.pid), '--net', 'podman', ...args])
  t.teardown(async () => {
    podman('pod', 'rm', '--force', '--all')
    await network.stop()
  })
  writeFileSync(`${dir}/pod.yaml`, podForPodman())
  const played = podman('kube', 'play', `${dir}/pod.yaml`)
  if (!t.equal(played.status, 0, played.stderr)) return

  const [service, app] = ['mountkeeper', 'app'].map((name) => `mountkeeper-example-${name}`)
  const inspect = (name, field) => podman('inspect', '--format', `{{${field}}}`, name).stdout.trim()
  const inApp = (script) => podman('exec', app, 'sh', '-c', script)
  const call = (method, path, body) => {
    const { status, text } = JSON.parse(podman('exec', app, 'node', '-e', CALL, method, path, ...body ? [JSON.stringify(body)] : []).stdout)
    return { status, body: text && JSON.parse(text) }
  }
  const seenByApp = () => targets('/volumes', Number(inspect(app, '.State.Pid')))
  await until(() => podman('logs', service).stdout.includes('"ready"'))

  t.equal(podman('exec', service, 'node', '/app/dist/src/healthcheck.js').status, 0)
  t.not(podman('run', '--rm', '--network=none', '--entrypoint', 'node', IMAGE, '/app/dist/src/healthcheck.js').status, 0, 'the health check can fail')
  t.not(podman('exec', service, 'test', '-e', '/app/node_modules/typescript').status, 0, 'production dependencies only')
  t.match(inApp('id -u; grep CapEff /proc/self/status').stdout, /^1000\nCapEff:\s0+\n/)
  t.strictSame(call('GET', '/info').body.roots, [{ path: '/volumes', shared: true }])

  const cache = call('POST', '/mounts', { type: 'tmpfs', target: '/volumes/cache', options: ['size=1m'] }).body
  const view = call('POST', '/mounts', { type: 'bind', source: '/volumes/cache', target: '/volumes/view', flags: { readOnly: true } }).body
  t.strictSame(seenByApp(), ['cache', 'view'])
  t.equal(inApp('echo hello > /volumes/cache/file && cat /volumes/view/file').stdout, 'hello\n')
  t.match(inApp('echo no > /volumes/view/file').stderr, /Read-only file system/)
  for (const { id } of [view, cache]) t.equal(call('DELETE', `/mounts/${id}`).status, 204)
  t.strictSame(seenByApp(), [])

  call('POST', '/mounts', { type: 'tmpfs', source: 'left-behind', target: '/volumes/left/behind' })
  const leftOnHost = () => findmnt().filter(({ source }) => source === 'left-behind')
  t.ok(leftOnHost().length > 0, 'a mount reaches the host')
  t.equal(podman('pod', 'stop', 'mountkeeper-example').status, 0)
  t.strictSame([inspect(service, '.State.ExitCode'), leftOnHost()], ['0', []], 'SIGTERM reached the service, which unmounted')
  t.equal(podman('kube', 'down', `${dir}/pod.yaml`).status, 0)
  t.strictSame(findmnt().filter(({ target }) => target.includes('/volumes/')), [])
})
