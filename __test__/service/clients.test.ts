// Clients that outlive their servers.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { createClient } from '../../ts/index.ts'
import { pair, read, site, tcpRig } from '../conformance/rig.ts'
import { range, record, reservedPort, track, until } from '../support/waiting.ts'

const rig = tcpRig('native')
const always = (session = {}) => ({ session: { reconnect: 'always', ...session } })

function listed(t, ports: number[], session = {}) {
  const client = createClient(
    ports.map((port) => `tcp://127.0.0.1:${port}`),
    { session },
  )
  t.teardown(() => client.destroy())
  return client.on('lost', () => {})
}

/** Two servers, and which of them a client of both has chosen. */
async function twoServers(t, session = {}, proxied = false) {
  const places = [await site(t, rig), await site(t, rig)]
  const servers = await Promise.all(places.map((place) => place.server()))
  const proxies = proxied ? await Promise.all(places.map((place) => place.proxy())) : undefined
  const client = listed(
    t,
    (proxies ?? places).map(({ port }) => port),
    session,
  )
  await client.ready
  const chosen = servers.findIndex(({ id }) => id === client.peers[0])
  return { client, holder: servers[chosen], other: servers[1 - chosen], proxy: proxies?.[chosen] }
}

test("'always' waits past connectTimeout, and after a crash fails only what had left", async (t) => {
  const place = await site(t, rig)
  place.port = await reservedPort()
  const client = place.client(always({ connectTimeout: 1, expiry: 20 }))
  const first = client.put('first')
  await sleep(30)
  const server = await place.server()
  await first
  server.destroy()
  const doubtful = client.put('left')
  await once(client, 'disconnect')
  const moved = client.put('never left')
  await t.throwsAsync(doubtful, { code: 'SESSION_LOST' })
  const successor = await place.server()
  await Promise.all([moved, client.close()])
  t.deepEqual(await read(successor, 1), ['never left'])
})

test("'always' takes a refusal as fatal before its first session, and as a warning after it", async (t) => {
  const place = await site(t, rig)
  const authenticate = (_, token) => token === 'good'
  const server = await place.server({ authenticate })
  await t.throwsAsync(place.client({ ...always(), credentials: 'bad' }).ready, { code: 'UNAUTHORIZED' })
  const tokens = ['good', 'bad']
  const client = place.client({ ...always(), credentials: () => tokens.shift() ?? 'good' })
  await client.ready
  await server.close()
  const warned = once(client, 'warning')
  await place.server({ authenticate })
  const put = client.put('in the end')
  tokens.unshift(...Array(20).fill('bad'))
  t.is((await warned)[0].code, 'UNAUTHORIZED')
  tokens.length = 0
  await put
})

test('a credentials function that fails is a warning, and is tried again', async (t) => {
  const place = await site(t, rig)
  await place.server({ authenticate: (_, token) => token === 'good' })
  const answers = [() => Promise.reject(new Error('vault is down')), () => 7, () => 'good']
  const client = place.client({ credentials: () => answers.shift()() })
  const warnings = record(client, 'warning')
  await client.ready
  t.like(
    warnings.map(([, { message }]) => message),
    [
      'the credentials function failed: vault is down',
      'the credentials function failed: it must return text of at most 8192 bytes',
    ],
  )
})

test('a client skips addresses where nobody listens', async (t) => {
  const server = await (await site(t, rig)).server()
  const client = listed(t, [await reservedPort(), server.address.port, await reservedPort()], { failover: Infinity })
  await client.ready
  t.deepEqual(client.address, server.address)
})

for (const ending of ['destroy', 'close', 'drain']) {
  test(`a client moves to its other address at ${ending}`, async (t) => {
    const { client, holder, other } = await twoServers(t, { failover: Infinity })
    await Promise.all([holder[ending](), once(client, 'join')])
    await client.put('moved')
    t.deepEqual([await read(other, 1), client.address], [['moved'], other.address])
  })
}

test('a client goes back to the server that holds its session, until failover has passed', async (t) => {
  const { client, holder, other, proxy } = await twoServers(t, { failover: 1500, keepAlive: 5000 }, true)
  proxy.cut()
  await once(client, 'reconnect')
  t.deepEqual(client.peers, [holder.id])
  proxy.deaf = true
  proxy.cut()
  await once(client, 'disconnect')
  await client.put('moved')
  t.deepEqual(await read(other, 1), ['moved'])
})

test('an endless expiry and connectTimeout are accepted', async (t) => {
  const { server, client } = await pair(t, rig, { session: { expiry: Infinity, connectTimeout: Infinity } })
  client.disconnect()
  await once(server, 'disconnect')
  const put = track(server.put('kept'))
  client.reconnect()
  t.is((await client.get()).data, 'kept')
  await until(() => put.state === 'resolved')
})

test('a client that one server has evicted and now refuses tries the next', async (t) => {
  let banning
  const places = [await site(t, rig), await site(t, rig)]
  const servers = await Promise.all(
    places.map((place, index) => place.server({ authenticate: () => servers[index] !== banning })),
  )
  const ports = places.map(({ port }) => port)
  const client = listed(t, ports, always().session)
  await client.ready
  banning = servers.find(({ id }) => id === client.peers[0])
  const warnings = record(client, 'warning')
  banning.evict(client.id)
  await until(() => warnings.length > 2 || (warnings.length > 0 && client.peers.length > 0))
  t.deepEqual(client.peers, [servers.find((server) => server !== banning).id])
})

test("a client does not take its earlier servers' channels along", async (t) => {
  const place = await site(t, rig)
  let server = await place.server()
  const client = place.client(always())
  for (const round of range(5)) {
    await until(() => server.peers.length > 0)
    await Promise.all(range(250).map((index) => server.channel(`${round}.${index}`).put(index)))
    await server.close()
    server = await place.server()
  }
  await t.notThrowsAsync(client.put('still here'))
})

test('a client stays with at most 64 servers that never finish draining', async (t) => {
  const place = await site(t, rig)
  const servers = [await place.server()]
  const client = place.client(always())
  while (servers.length < 68) {
    const server = servers.at(-1)
    await until(() => server.peers.length > 0)
    server.hold()
    void server.drain({ deadline: Infinity })
    await once(client, 'draining')
    servers.push(await place.server())
  }
  await client.put('latest')
  t.deepEqual(
    client.peers,
    servers.slice(-65).map(({ id }) => id),
  )
})
