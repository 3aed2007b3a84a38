import { totalmem } from 'node:os'
import { networkInterfaces } from 'node:os'
import { inspect } from 'node:util'
import test from 'ava'
import { bytes, createClient, createCommunicator, createServer } from '../../ts/index.ts'
import { ENGINES, pair, site, tcpRig } from '../conformance/rig.ts'
import { tlsPair } from '../support/certificates.ts'
import { reservedPort } from '../support/waiting.ts'

const BAD = [
  [{ prot: 1 }, TypeError, /unknown option prot;/],
  [{ connection: { queuesize: 1 } }, TypeError, /unknown option connection\.queuesize;.*queueSize/],
  [{ backend: 'udp' }, TypeError, /^backend must be 'tcp' or/],
  [{ engine: 'rust' }, TypeError, /^engine/],
  [{ id: 'alice' }, TypeError, /^id must be a UUID/],
  [{ host: 'tcp://localhost' }, TypeError, /^host/],
  [{ host: 'localhost:7000' }, TypeError, /^host.*without a port: write host: 'localhost', port: 7000$/],
  [{ host: '[::1]:7000' }, TypeError, /^host.*without a port/],
  [{ host: 'a.test,b.test' }, TypeError, /^host.*not "a\.test,b\.test"/],
  [{ host: ':::' }, TypeError, /^host/],
  [{ host: 'mqtt://user:secret@broker' }, TypeError, /^host must be a host name or address, not a URL$/],
  [{ security: { certificate: [] } }, TypeError, /^security\.certificate must be/],
  [{ port: '80' }, TypeError, /^port must be an integer.*not '80'/],
  [{ port: 65_536 }, RangeError, /^port/],
  [{ port: 0 }, RangeError, /^port must be an integer from 1/],
  [{ workers: 0 }, RangeError, /^workers/],
  [{ serializer: bytes }, TypeError, /^serializer/],
  [{ connection: 5 }, TypeError, /^connection must be an object/],
  [{ connection: { messageSize: 1.5 } }, RangeError, /^connection\.messageSize/],
  [{ connection: { transportSize: (4 << 20) + 1 } }, RangeError, /^connection\.transportSize/],
  [{ connection: { spin: 0.2 } }, RangeError, /^connection\.spin/],
  [{ connection: { queueBytes: NaN } }, RangeError, /^connection\.queueBytes/],
  [{ connection: { putMerge: 1 } }, TypeError, /^connection\.putMerge/],
  [{ connection: { oversize: 'split' } }, TypeError, /^connection\.oversize.*bytes\(\)/],
  [{ serializer: bytes(), connection: { oversize: 'split', overflow: 'drop-oldest' } }, TypeError, /overflow: 'wait'/],
  [{ session: { keepAlive: 0 } }, RangeError, /^session\.keepAlive/],
  [{ security: { rejectUnauthorized: false } }, TypeError, /unknown option security\.rejectUnauthorized/],
  [{ security: { identity: { key: 'k.pem' } } }, TypeError, /^security\.identity\.certificate is required/],
  [{ credentials: 'x'.repeat(9000) }, TypeError, /^credentials must be text of at most 8192 bytes or a function$/],
  [{ authenticate: () => true }, TypeError, /^authenticate/],
  [{ mqtt: { topicPrefix: 'a/#' } }, TypeError, /^mqtt\.topicPrefix/],
  [{ purpose: 'server' }, TypeError, /^purpose/],
]

for (const [options, instanceOf, message] of BAD) {
  test(`a bad option is named: ${inspect(options, { breakLength: Infinity, maxStringLength: 9 })}`, (t) => {
    t.throws(() => createClient(options), { instanceOf, message })
  })
}

test('what is required is named', (t) => {
  t.throws(() => createServer({ credentials: 'x' }), { instanceOf: TypeError, message: /authenticate/ })
  t.throws(() => createCommunicator({}), { instanceOf: TypeError, message: /^purpose/ })
  t.throws(() => createServer({ security: {} }), { instanceOf: TypeError, message: /^security\.key is required/ })
})

test('the defaults are the documented ones', (t) => {
  const client = createClient({ engine: 'ts' })
  client.destroy()
  t.like(client.options, { backend: 'tcp', host: '127.0.0.1', port: 51_966, workers: 1, wire: 'net-queue' })
  t.true(client.options.connection.totalBytes <= totalmem() / 2)
  t.like(client.options.connection, {
    putMerge: true,
    getMerge: true,
    efficientSize: 64 << 10,
    transportSize: 4 << 20,
    messageSize: 1 << 30,
    oversize: 'refuse',
    queueSize: Infinity,
    queueBytes: 32 << 20,
    overflow: 'wait',
    sendBytes: 1 << 30,
    spin: 0.1,
  })
  t.deepEqual(client.options.session, {
    connectTimeout: 30_000,
    keepAlive: 5000,
    expiry: 300_000,
    maxPeers: 10_000,
    reconnect: 'resume',
    failover: 5000,
    stallTimeout: Infinity,
  })
})

test.serial('NET_QUEUE_ENGINE sets the default engine', (t) => {
  const before = { ...process.env }
  t.teardown(() => void (process.env = before))
  const engineOf = (options?) => {
    const client = createClient(options)
    client.destroy()
    return client.engine
  }
  process.env = { ...before, NET_QUEUE_ENGINE: 'ts' }
  t.deepEqual([engineOf(), engineOf({ engine: 'auto' })], ['ts', 'native'])
  process.env.NET_QUEUE_ENGINE = 'fast'
  t.throws(engineOf, { instanceOf: TypeError, message: /^NET_QUEUE_ENGINE/ })
})

test('bad arguments of a call are named, and send nothing', async (t) => {
  const { server, client } = await pair(t, tcpRig('native'))
  await t.throwsAsync(server.put(1, client.id), { instanceOf: TypeError, message: /options must be an object/ })
  await t.throwsAsync(server.put(1, { peer: client.id }), { instanceOf: TypeError, message: /unknown option peer/ })
  await t.throwsAsync(server.put(1, { to: 5 }), { instanceOf: TypeError, message: /^to/ })
  await t.throwsAsync(server.put(1, { signal: {} }), { instanceOf: TypeError, message: /^signal/ })
  t.throws(() => server.post(1, { to: null }), { instanceOf: TypeError, message: /^to/ })
  await t.throwsAsync(server.get({ from: 'alice' }), { instanceOf: TypeError, message: /^from/ })
  await t.throwsAsync(server.getMany({ max: 0 }), { instanceOf: RangeError, message: /^max/ })
  await t.throwsAsync(server.close({ timeout: -1 }), { instanceOf: RangeError, message: /^timeout/ })
  await server.put(2)
  t.is(client.tryGet().data, 2)
})

for (const engine of ENGINES) {
  const rig = tcpRig(engine)

  test.serial(`${engine}: a port in use fails every call with the cause`, async (t) => {
    const { port } = (await (await site(t, rig)).server()).address
    const second = createServer({ engine, port })
    for (const call of [second.get(), second.ready]) {
      await t.throwsAsync(call, { code: 'LISTEN', message: new RegExp(`127.0.0.1:${port}.*EADDRINUSE`) })
    }
    t.is((await t.throwsAsync(second.put(1), { code: 'LISTEN' })).cause.code, 'EADDRINUSE')
  })

  test.serial(`${engine}: an unknown host and a refused port are named`, async (t) => {
    // An empty label fails without a question to any name server.
    const host = 'no..such.invalid'
    const place = await site(t, rig)
    const session = { connectTimeout: 500 }
    await t.throwsAsync(place.server({ host }), { code: 'LISTEN', message: /ENOTFOUND no\.\.such/ })
    await t.throwsAsync(place.client({ host, port: 1, session }).ready, {
      code: 'CONNECT',
      message: /ENOTFOUND no\.\.such/,
    })
    const refused = place.client({ port: await reservedPort(), session })
    t.is((await t.throwsAsync(refused.ready, { code: 'CONNECT' })).cause.code, 'ECONNREFUSED')
  })

  const hasIPv6 = Object.values(networkInterfaces())
    .flat()
    .some(({ address }) => address === '::1')
  for (const [listen, connect] of [
    ['127.0.0.1', 'localhost'],
    ['localhost', 'localhost'],
    ...(hasIPv6 ? [['::1', '[::1]']] : []),
  ]) {
    test.serial(`${engine}: a server on ${listen} is reached as ${connect}`, async (t) => {
      const { server, client } = await pair(t, rig, { host: listen }, { host: connect })
      t.deepEqual([server.peers, server.engine, client.address.port], [[client.id], engine, server.address.port])
    })
  }

  test.serial(`${engine}: secrets appear in no inspected object`, async (t) => {
    const { server: keys, client: trust } = tlsPair()
    const hidden = { mqtt: { options: { password: 'hunter2' } } }
    const serverOptions = { ...hidden, security: { ...keys, key: `${keys.key}`, passphrase: 'hunter2' } }
    const { server, client } = await pair(t, rig, serverOptions, { security: trust, credentials: 'hunter2' })
    const shown = [server, client].map(
      (queue) => inspect([queue, queue.stats()], { depth: 20, showHidden: true }) + JSON.stringify(queue),
    )
    t.notRegex(shown.join(), /hunter2|PRIVATE KEY/)
  })
}
