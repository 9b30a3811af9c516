/** Tokens and listeners. */
import { folder } from '../support/namespace.js'
import { existsSync, readFileSync, renameSync, statSync, symlinkSync, unlinkSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { run, until } from '../support/commands.js'
import { operations } from '../support/contract.js'
import { needs } from '../support/needs.js'
import { connect, layout, problem, start, TOKEN } from '../support/service.js'

const bearer = (token) => ({ authorization: token && `Bearer ${token}` })

t.test('every route needs the token, except those that are documented as open', async (t) => {
  const s = await start(t, { args: ['--read-token-file', `${folder(undefined, { token: '\ufeffreader\r\n' })}/token`] })
  for (const { method, path, security, operationId } of operations) {
    const call = (token) => s.request(method, path.replace('{id}', '1'), { headers: bearer(token) })
    if (security?.length === 0) {
      t.equal((await call(null)).status, 200, operationId)
      continue
    }
    for (const token of [null, 'wrong', `${TOKEN}x`, TOKEN.slice(0, -1)]) {
      t.match(await call(token), { ...problem(401, 'UNAUTHENTICATED'), headers: { 'www-authenticate': 'Bearer' } }, operationId)
    }
    if (method !== 'GET' && operationId !== 'parseMountinfo') t.match(await call('reader'), problem(403, 'READ_ONLY_TOKEN', /--token-file/), operationId)
    else if (operationId !== 'followEvents') t.match(String((await call('reader')).status), /200|404/, operationId)
  }
  for (const path of ['/docs', '/docs/', '/openapi.json']) t.equal((await s.get(path, bearer(null))).status, 200, path)
  t.match(await s.get('/', bearer(null)), { status: 302, headers: { location: '/docs' } })
  for (const path of ['/docs/../mounts', '//mounts', '/%6dounts', '/healthz/../info', '/docs%2f..%2fmounts']) {
    t.match(await s.get(path, bearer(null)), problem(401, 'UNAUTHENTICATED'), path)
  }
  t.equal((await s.get('/info', { authorization: `bearer  ${TOKEN}` })).status, 200)
})

t.test('a token is rotated without a restart, as Kubernetes does it and by hand', async (t) => {
  const secret = folder(undefined, { 'v1/token': 'first', 'v2/token': 'second' })
  symlinkSync('v1', `${secret}/..data`)
  symlinkSync('..data/token', `${secret}/token`)
  const s = await start(t, { places: { ...layout(), tokenFile: `${secret}/token` } })
  const status = async (token) => (await s.get('/info', bearer(token))).status
  t.strictSame([await status('first'), await status('second')], [200, 401])

  symlinkSync('v2', `${secret}/..next`)
  renameSync(`${secret}/..next`, `${secret}/..data`)
  t.strictSame([await status('second'), await status('first')], [200, 401])
  writeFileSync(`${secret}/v2/token`, 'third\n')
  t.ok(await until(async () => await status('second') === 401), 'the old one ends even if nobody uses the new')
  t.equal(await status('third'), 200)
  unlinkSync(`${secret}/v2/token`)
  t.ok(await until(async () => await status('third') === 401), 'removing the file revokes it')
  t.notMatch(JSON.stringify(s.logs), /first|second"|third/)
})

t.test('a unix socket has mode 0660; a stale one is replaced and a live one is not', async (t) => {
  const socket = `${folder()}/api.sock`
  const args = ['--listen', `unix:${socket}`]
  const first = await start(t, { args })
  t.equal(statSync(socket).mode & 0o777, 0o660)
  t.match(await start(t, { args }).catch((error) => error), { status: 2, stderr: /another process listens/ })
  t.equal(statSync((await first.tmpfs(`${first.root}/a/b`)).target.slice(0, -2)).mode & 0o777, 0o755, 'the umask is as before')
  await first.stop('SIGKILL')
  const second = await start(t, { args })
  t.equal((await second.get('/info')).status, 200)
  await second.stop()
  t.notOk(existsSync(socket))
})

t.test('the probe listener has three routes and no token', async (t) => {
  const s = await start(t, { args: ['--probe-listen', '127.0.0.1:0'] })
  const probe = connect(s.ready.probeUrl)
  t.teardown(probe.disconnect)
  for (const path of ['/healthz', '/readyz', '/metrics']) t.equal((await probe.get(path, bearer(null))).status, 200, path)
  for (const path of ['/mounts', '/info', '/docs', '/openapi.json']) t.match(await probe.get(path), problem(404, 'ROUTE_NOT_FOUND'), path)
})

t.test('TLS and mutual TLS', needs('openssl'), async (t) => {
  const dir = folder()
  const certificate = (name, ...more) => {
    run('openssl', ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2', '-subj', `/CN=${name}`,
      '-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', `${dir}/${name}.key`, '-out', `${dir}/${name}.crt`, ...more])
    return { cert: readFileSync(`${dir}/${name}.crt`), key: readFileSync(`${dir}/${name}.key`) }
  }
  const { cert: ca } = certificate('server')
  certificate('authority')
  const [member, stranger] = [certificate('member', '-CA', `${dir}/authority.crt`, '-CAkey', `${dir}/authority.key`), certificate('stranger')]
  const args = ['--tls-cert', `${dir}/server.crt`, '--tls-key', `${dir}/server.key`]

  const plain = await start(t, { args, client: { tls: { ca } } })
  t.equal((await plain.get('/info')).status, 200)
  await t.rejects(connect(plain.url.replace('https', 'http')).get('/healthz'))

  const mutual = await start(t, { args: [...args, '--tls-client-ca', `${dir}/authority.crt`], client: { tls: { ca, ...member } } })
  await mutual.tmpfs(`${mutual.root}/m`)
  t.equal((await until(() => mutual.logs.find(({ audit }) => audit))).caller.certificate, 'member')
  t.equal((await mutual.get('/info', bearer(null))).status, 401, 'a certificate does not replace the token')
  for (const identity of [{}, stranger]) await t.rejects(connect(mutual.url, { tls: { ca, ...identity } }).get('/healthz'))
})
