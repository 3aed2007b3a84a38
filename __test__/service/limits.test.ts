// Every wait on a peer, and all memory held for peers, can be bounded.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { pair, read, site, tcpRig } from '../conformance/rig.ts'
import { start } from '../support/program.ts'
import { pattern, range, record, track, until } from '../support/waiting.ts'
import { ack, batch, CLIENT_ID, hello } from '../wire/frames.ts'
import { playedLink } from '../wire/played-link.ts'
import { RawPeer } from '../wire/raw-peer.ts'

const rig = tcpRig('native')

test('close with a deadline returns while a client keeps sending, and rejects only for a loss', async (t) => {
  const { server, client } = await pair(t, rig)
  void (async () => {
    for (;;) await Promise.all([client.put('more'), server.get()])
  })().catch(() => {})
  await server.close({ deadline: 50 })
  const other = await pair(t, rig, {}, { connection: { queueSize: 1 } })
  for (const value of range(2)) other.server.post(value)
  const patient = other.server.close()
  await t.throwsAsync(other.server.close({ deadline: 50 }), { code: 'CLOSED', message: /deadline of 50 ms/ })
  await t.throwsAsync(patient)
})

test('a drain waits for a slow iterator and for a hold, and then lets an idle client go', async (t) => {
  const { server, client } = await pair(t, rig)
  const events = record(client, 'draining')
  void (async () => {
    for await (const { peer } of server) {
      await sleep(700)
      const hold = server.hold()
      setTimeout(() => (server.post('late answer', { to: peer }), hold.release()), 600)
    }
  })()
  await client.put('question')
  await server.drain()
  t.deepEqual([await read(client, 1), events], [['late answer'], [['draining', server.id]]])
  await t.throwsAsync(client.get(), { code: 'CLOSED' })
  await t.throwsAsync(client.drain(), { message: /method of servers/ })
})

for (const moment of ['before', 'during']) {
  test(`a drain waits for the work that a client has left ${moment} it`, async (t) => {
    const { server, client } = await pair(t, rig)
    const done = []
    void (async () => {
      for await (const { data } of server) done.push(await sleep(100, data))
    })()
    await Promise.all(range(4).map((value) => client.put(value)))
    if (moment === 'before') await Promise.all([client.close(), once(server, 'leave')])
    await Promise.all([server.drain(), client.close()])
    t.deepEqual(done, range(4))
  })
}

test('a drain that begins while a loop of get calls is busy waits for it to come back', async (t) => {
  const { server, client } = await pair(t, rig)
  await Promise.all([client.put('slow'), client.put('quick')])
  await server.get()
  const drained = server.drain()
  await sleep(700)
  server.post((await server.get()).data)
  await drained
  t.deepEqual(await read(client, 1), ['quick'])
})

for (const loop of ['an iterator', 'get calls']) {
  test(`a drain waits for ${loop} to answer what was on its way when it began`, async (t) => {
    const { server, client } = await pair(t, rig, {}, { session: { reconnect: 'always' } })
    const answer = async ({ data }) => server.post(data > 0 ? await sleep(data, data) : data)
    const served = (async () => {
      if (loop === 'get calls') for (const _ of range(4)) await answer(await server.get())
      else for await (const message of server) await answer(message)
    })()
    for (const delay of [0, 0, 0, 700]) client.post(delay)
    await Promise.all([server.drain(), served])
    t.deepEqual(await read(client, 4), [0, 0, 0, 700])
  })
}

test('a drain during a close still frees the address at once', async (t) => {
  const { server, place } = await pair(t, rig, {}, { connection: { queueSize: 1 } })
  for (const value of range(2)) server.post(value)
  const closed = track(server.close())
  void server.drain()
  await place.server()
  t.is(closed.state, 'pending')
})

test('a drain ends at its deadline, whatever holds it', async (t) => {
  const { server } = await pair(t, rig)
  server.hold()
  await server.drain({ deadline: 100 })
  t.deepEqual(server.peers, [])
})

test('a drain without clients still waits for the loop that reads what they left', async (t) => {
  const { server, client } = await pair(t, rig)
  for (const value of range(3)) client.post(value)
  await client.close()
  const loop = (async () => {
    for await (const { peer } of server) await sleep(50).then(() => server.post('late', { to: peer }))
  })()
  await server.drain()
  await t.notThrowsAsync(loop)
})

test('a client that is evicted before it has its welcome is told so', async (t) => {
  const server = await (await site(t, rig)).server()
  const first = new RawPeer(t, server.address.port, hello())
  server.evict((await once(server, 'join'))[0], 'unwanted')
  await first.closed
  const again = new RawPeer(t, server.address.port, hello({ attempt: 2 }))
  t.like(await again.nextJson(), { code: 'EVICTED', reason: `${CLIENT_ID} was evicted: unwanted` })
})

for (const linked of [true, false]) {
  test(`stallTimeout evicts a subscriber that takes nothing, ${linked ? 'with' : 'without'} a link`, async (t) => {
    const {
      server,
      client: hung,
      place,
    } = await pair(t, rig, { session: { stallTimeout: 1000 } }, { connection: { queueSize: 1 } })
    const healthy = place.client()
    await healthy.ready
    if (!linked) hung.disconnect()
    const left = once(server, 'leave')
    const outcomes = []
    for (const value of range(4)) outcomes.push(await server.put(value).catch(({ code }) => code))
    t.deepEqual(outcomes.filter(Boolean), ['EVICTED'])
    t.like(await left, [hung.id, { code: 'EVICTED' }])
    t.deepEqual([await read(healthy, 4), server.peers], [range(4), [healthy.id]])
  })
}

test('totalBytes refuses messages for a hung peer, and not for one that keeps up', async (t) => {
  const totalBytes = 4 << 20
  const { server, client: hung, place } = await pair(t, rig, { connection: { totalBytes } }, {})
  const healthy = place.client()
  await healthy.ready
  hung.disconnect()
  const puts = range(60).map((seed) => track(server.put(pattern(100_000, seed), { to: hung.id })))
  await until(() => puts.at(-1).state === 'rejected')
  t.true(puts.at(-1).error.code === 'QUEUE_FULL' && /totalBytes/.test(puts.at(-1).error.message))
  t.true(server.totals().outgoingBytes <= totalBytes)
  await server.put(pattern(300_000), { to: healthy.id })
  server.evict(hung.id)
  t.is(server.totals().outgoingBytes, 0)
})

test('one buffer counts once, however many messages and peers it is in', async (t) => {
  const { server, client } = await pair(t, rig, { connection: { totalBytes: 4 << 20 } }, {})
  const model = pattern(1 << 20)
  client.disconnect()
  const puts = range(20).map(() => server.put(model))
  t.true(server.totals().outgoingBytes < 1.1 * model.length)
  client.reconnect()
  await Promise.all(puts)
})

test('what departed peers left counts too, and new peers wait until it is read', async (t) => {
  const place = await site(t, rig)
  const server = await place.server({ connection: { totalBytes: 64 << 10 } })
  let left = 0
  const visits = (async () => {
    for (; left < 40; left++) {
      const client = place.client()
      client.post(pattern(2000))
      await client.close()
    }
  })()
  t.regex((await once(server, 'warning'))[0].message, /holds its connection.totalBytes/)
  t.true(left < 40 && server.totals().incomingBytes <= 64 << 10)
  await Promise.all([read(server, 40), visits])
})

test('a session without a link counts for more than one with a link, and may still resume', async (t) => {
  const place = await site(t, rig)
  const server = await place.server({ connection: { totalBytes: 64 << 10 } })
  const clients = range(5).map(() => place.client())
  await Promise.all(clients.map((client) => client.ready))
  for (const client of clients) client.disconnect()
  await until(() => server.totals().connected === 0)
  const newcomer = place.client()
  t.regex((await once(server, 'warning'))[0].message, /holds its connection.totalBytes/)
  for (const client of clients) client.reconnect()
  await newcomer.ready
  await until(() => server.totals().connected === 6)
})

test('a session that waits for its client does not keep the dead socket', async (t) => {
  const { sessions, seen, alive } = await start(t, 'service', 'abandoned', { count: 20 }).report()
  t.deepEqual([sessions, seen >= 20, alive], [20, true, 0])
})

test('a queue that is full and unread for ten seconds is one warning', async (t) => {
  const { server, receive, pass } = playedLink(
    t,
    {},
    { serializer: bytes(), connection: { queueSize: 2 }, session: { keepAlive: 1e6 } },
  )
  const warnings = record(server, 'warning')
  const after = async (milliseconds: number) => (pass(milliseconds), await undefined, warnings.length)
  receive(hello(), ack(0), batch('a', 'b'))
  t.is(await after(6000), 0)
  server.tryGet()
  receive(batch('c'))
  t.deepEqual([await after(6000), await after(4000), await after(60_000)], [0, 1, 1])
  t.regex(warnings[0][1].message, /full and unread for 10 s, with 2 messages/)
})

test('what is read from a peer without a link no longer counts', async (t) => {
  const { server, client, place } = await pair(t, rig, { connection: { totalBytes: 1 << 20 } }, {})
  await client.put(pattern(1 << 20))
  client.destroy()
  await once(server, 'disconnect')
  await server.get()
  t.is(server.totals().incomingBytes, 0)
  await place.client().ready
})
