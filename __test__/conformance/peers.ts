import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import test from 'ava'
import { ConnectionError, structured } from '../../ts/index.ts'
import { Random } from '../support/random.ts'
import { pattern, range, record, reservedPort, same, track, until } from '../support/waiting.ts'
import { pair, read, type Rig, site } from './rig.ts'

export function peers(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('a client may start, and send, before its server', async (t) => {
    const place = await site(t, rig)
    place.port ||= await reservedPort()
    const client = place.client()
    const puts = range(100).map((index) => client.put(index))
    await t.throwsAsync(client.get({ signal: AbortSignal.timeout(50) }), { name: 'TimeoutError', any: true })
    const server = await place.server()
    await Promise.all([client.ready, ...puts])
    t.deepEqual(await read(server, 100), range(100))
    t.deepEqual(client.peers, [server.id])
  })

  it('50 clients get every broadcast, serialized once, and only their own addressed puts', async (t) => {
    const place = await site(t, rig)
    const inner = structured()
    let dumps = 0
    const server = await place.server({
      workers: 3,
      serializer: { dump: (value) => (dumps++, inner.dump(value)), load: inner.load },
    })
    await server.put('to nobody')
    const clients = range(50).map(() => place.client())
    await Promise.all(clients.map((client) => client.put(client.id)))
    for (const _ of clients) {
      const { peer, data } = await server.get()
      t.is(data, peer)
    }
    t.deepEqual(server.peers.sort(), clients.map(({ id }) => id).sort())
    const large = pattern(100_000)
    const even = clients.filter((_, index) => index % 2 === 0).map(({ id }) => id)
    dumps = 0
    const puts = [server.put('all'), server.put(large), server.put('even', { to: [...even, even[0].toUpperCase()] })]
    t.is(dumps, 3)
    await Promise.all([...puts, ...clients.map(({ id }) => server.put(id, { to: id }))])
    for (const [index, client] of clients.entries()) {
      const [first, second, ...rest] = (await client.getMany()).map(({ data }) => data)
      t.true(first === 'all' && same(second, large))
      t.deepEqual(rest, index % 2 === 0 ? ['even', client.id] : [client.id])
    }
  })

  it('broadcasts and addressed messages keep their order for quick, slow and returning peers', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const clients = [place.client(), place.client({ connection: { queueBytes: 20_000 } }), place.client()]
    await Promise.all(clients.map((client) => client.put(0)))
    const random = new Random(7)
    const expected = clients.map(() => [])
    const puts = []
    for (const index of range(3000)) {
      const text = String(index).padEnd(random.pick([0, 0, 0, 300, 300, 5000, index % 50 ? 0 : 70_000]))
      const only = random.int(40) < 3 ? random.int(3) : undefined
      const options = clients[only] && { to: clients[only].id }
      if (random.int(4) === 0) puts.push(server.put(text, options))
      else server.post(text, options)
      expected.forEach((list, peer) => (only ?? peer) === peer && list.push(text))
      if (random.int(100) === 0) puts.push(server.flush())
      if (random.int(60) === 0) await nextTurn()
      if (index === 1000) clients[2].disconnect()
      if (index === 2000) clients[2].reconnect()
    }
    t.deepEqual(await Promise.all(clients.map((client, peer) => read(client, expected[peer].length))), expected)
    await Promise.all([...puts, server.flush()])
  })

  it('one failed peer does not stop the others, and the error lists who failed', async (t) => {
    const { server, client } = await pair(t, rig)
    const absent = [randomUUID(), randomUUID()]
    const error = await t.throwsAsync(server.put(1, { to: [absent[0], client.id, absent[1]] }), {
      instanceOf: ConnectionError,
      code: 'PEER_GONE',
    })
    t.true(absent.every((id) => error.message.includes(id)) && !error.message.includes(client.id))
    t.deepEqual(
      error.cause.errors.map(({ peer }) => peer),
      absent,
    )
    t.is(client.tryGet().data, 1)
    t.false(server.post(2, { to: absent[0] }))
    await t.throwsAsync(server.flush(), { code: 'PEER_GONE' })
    await t.notThrowsAsync(server.flush())
  })

  it('a named get waits for its peer, passes others by, and fails once that peer has left', async (t) => {
    const { server, client: other, place } = await pair(t, rig)
    const id = randomUUID()
    const named = server.get({ from: id.toUpperCase() })
    await other.put('other')
    const client = place.client({ id: id.toUpperCase() })
    client.post('first')
    client.post('second')
    t.like(await named, { peer: id, data: 'first' })
    await Promise.all([once(server, 'leave'), client.close()])
    t.is((await server.get({ from: [id] })).data, 'second')
    await t.throwsAsync(server.get({ from: id }), { code: 'PEER_GONE' })
    t.is((await server.get({ from: [id, other.id] })).data, 'other')
    const [both, any] = [server.get({ from: [id, other.id] }), track(server.get())]
    await other.close()
    await t.throwsAsync(both, { code: 'PEER_GONE' })
    t.is(any.state, 'pending')
  })

  it('events and stats follow a peer from join to leave', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const events = record(server, 'join', 'leave', 'disconnect', 'reconnect', 'lost')
    const client = place.client()
    await Promise.all([client.put('a'), client.put('b')])
    await server.put('c')
    t.like(server.stats()[client.id], { connected: true, sent: 1, received: 2, unread: 2, unacknowledged: 0, lost: 0 })
    await Promise.all([once(server, 'leave'), client.close()])
    t.deepEqual(events, [
      ['join', client.id],
      ['leave', client.id],
    ])
    t.deepEqual([server.peers, server.stats()], [[], {}])
  })

  it('clients past maxPeers are refused until one leaves', async (t) => {
    const { server, client, place } = await pair(t, rig, { session: { maxPeers: 1 } })
    await t.throwsAsync(place.client().ready, { code: 'CONNECT', message: /maxPeers/ })
    await client.close()
    await until(() => server.peers.length === 0)
    await t.notThrowsAsync(place.client().ready)
  })

  it('authenticate decides who gets a session, and is not asked again for a resume', async (t) => {
    const asked = []
    const authenticate = async (peer, credentials) => {
      asked.push([peer, credentials])
      if (credentials === 'throw') throw new Error('the directory is down')
      return credentials === 'open sesame'
    }
    const { server, client, place } = await pair(t, rig, { authenticate }, { credentials: 'open sesame' })
    client.disconnect()
    client.reconnect()
    await client.put(1)
    t.deepEqual(asked, [[client.id, 'open sesame']])
    client.disconnect()
    for (const credentials of [undefined, 'wrong guess', 'throw']) {
      const stranger = place.client({ id: client.id, credentials })
      const error = await t.throwsAsync(stranger.put(2), { code: 'UNAUTHORIZED' })
      t.notRegex(error.message, /wrong guess|directory/)
      await t.throwsAsync(stranger.get(), { code: 'UNAUTHORIZED' })
    }
    t.deepEqual(
      (await server.getMany()).map(({ data }) => data),
      [1],
    )
  })
}
