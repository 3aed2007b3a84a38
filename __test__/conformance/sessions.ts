import { once } from 'node:events'
import test from 'ava'
import { pattern, range, record, reservedPort, same, track, until } from '../support/waiting.ts'
import { pair, read, type Rig, site } from './rig.ts'

export function sessions(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('disconnect keeps the session, and reconnect resumes it', async (t) => {
    const { server, client } = await pair(t, rig)
    const events = record(client, 'join', 'leave', 'disconnect', 'reconnect')
    for (const index of range(50)) client.post(index)
    client.disconnect()
    await once(server, 'disconnect')
    const puts = [server.put('down'), client.put(50)]
    t.like(server.stats()[client.id], { connected: false, unacknowledged: 1 })
    client.reconnect()
    await Promise.all(puts)
    t.deepEqual([await read(server, 51), await read(client, 1)], [range(51), ['down']])
    t.deepEqual(
      events.map(([name]) => name),
      ['disconnect', 'reconnect'],
    )
    t.throws(() => server.disconnect(), { instanceOf: TypeError })
  })

  it('close flushes a disconnected client', async (t) => {
    const { server, client } = await pair(t, rig)
    client.disconnect()
    client.post('late')
    await client.close()
    t.is(server.tryGet().data, 'late')
  })

  it('a long message resumes in its middle', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const proxy = await place.proxy()
    proxy.allowance = () => 3_000_000
    const client = place.client({ port: proxy.port })
    const message = pattern(12_000_000)
    await client.put(message)
    t.true(same((await server.get()).data, message))
    await server.put(message)
    t.true(same((await client.get()).data, message))
    t.true(proxy.cuts >= 7)
  })

  it('a restarted client with the same ID gets what the earlier one had not acknowledged', async (t) => {
    const { server, client, place } = await pair(t, rig, {}, { connection: { queueSize: 2 } })
    await client.put('from the first')
    const puts = range(5).map((index) => server.put(index))
    await puts[1]
    client.destroy()
    const successor = place.client({ id: client.id })
    await Promise.all([...puts, successor.put('from the second')])
    t.deepEqual(await read(successor, 3), [2, 3, 4])
    t.deepEqual(await read(server, 2), ['from the first', 'from the second'])
  })

  it('a newcomer gets DUPLICATE_ID while the holder answers', async (t) => {
    const { server, client, place } = await pair(t, rig)
    const events = record(client, 'disconnect', 'leave')
    await t.throwsAsync(place.client({ id: client.id }).put('impostor'), { code: 'DUPLICATE_ID' })
    await client.put('holder')
    t.deepEqual([await read(server, 1), events], [['holder'], []])
  })

  it('a restarted server fails what was unacknowledged, and the client carries on', async (t) => {
    const place = await site(t, rig)
    place.port ||= await reservedPort()
    const first = await place.server({ connection: { queueSize: 1 } })
    const client = place.client()
    await client.put('taken')
    const events = record(client, 'leave', 'join', 'lost')
    const [doubtful, get] = [client.put('doubtful'), client.get()]
    first.destroy()
    await first.close()
    const second = await place.server()
    await t.throwsAsync(doubtful, { code: 'SESSION_LOST' })
    await client.put('fresh')
    await second.put('welcome')
    t.deepEqual([await read(second, 1), (await get).data, client.peers], [['fresh'], 'welcome', [second.id]])
    t.deepEqual(
      events.map(([name]) => name),
      ['lost', 'leave', 'join'],
    )
  })

  it('a session without a link expires on both sides', async (t) => {
    const { server, client } = await pair(t, rig, { session: { expiry: 200 } })
    client.disconnect()
    const [left, ...puts] = [once(server, 'leave'), server.put('for the client'), client.put('for the server')]
    for (const put of puts) await t.throwsAsync(put, { code: 'SESSION_LOST', message: /expired/ })
    t.like(await left, [client.id, { code: 'SESSION_LOST' }])
    await t.throwsAsync(server.put(1, { to: client.id }), { code: 'PEER_GONE' })
    client.reconnect()
    await client.put('anew')
    t.deepEqual(await read(server, 1), ['anew'])
  })

  it('heartbeats notice a black hole, and the session goes on over a new link', async (t) => {
    const place = await site(t, rig)
    const session = { keepAlive: 100 }
    const server = await place.server({ session })
    const proxy = await place.proxy()
    const client = place.client({ port: proxy.port, session })
    await client.put(0)
    proxy.blackHole()
    await Promise.all([once(client, 'disconnect'), once(server, 'disconnect'), client.put(1), server.put(2)])
    t.deepEqual([await read(server, 2), await read(client, 1)], [[0, 1], [2]])
  })

  it('a reader that does not read is not taken for dead', async (t) => {
    const { server, client } = await pair(t, rig, { session: { keepAlive: 300 }, connection: { queueSize: 1 } })
    const events = [record(server, 'disconnect'), record(client, 'disconnect')]
    await client.put(0)
    const blocked = track(client.put(1))
    const { bytesOut } = client.stats()[server.id]
    // Five heartbeats, of eight bytes each.
    await until(() => client.stats()[server.id].bytesOut >= bytesOut + 40)
    t.deepEqual([blocked.state, events], ['pending', [[], []]])
  })
}
