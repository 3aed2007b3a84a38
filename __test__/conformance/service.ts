import { once } from 'node:events'
import test from 'ava'
import { pattern, range, record, track, until } from '../support/waiting.ts'
import { pair, read, type Rig, site } from './rig.ts'

const ALWAYS = { session: { reconnect: 'always' } }

export function service(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('a drain hands a busy client to a successor, and every message is answered once', async (t) => {
    const { server, client, place } = await pair(t, rig, {}, ALWAYS)
    const events = record(client, 'draining', 'lost')
    const answer = async (queue) => {
      for await (const { peer, data } of queue) queue.post(data, { to: peer })
    }
    void answer(server)
    const puts = range(100).map((index) => client.put(index))
    const drained = server.drain()
    void answer(await place.server())
    for (const index of range(100)) await (puts[100 + index] = client.put(100 + index))
    await Promise.all([drained, ...puts])
    t.deepEqual(
      (await read(client, 200)).sort((a, b) => a - b),
      range(200),
    )
    t.deepEqual(events, [['draining', server.id]])
  })

  it("a client with reconnect: 'always' answers a goodbye, and takes its messages along", async (t) => {
    const { server, client, place } = await pair(t, rig, {}, ALWAYS)
    const reply = client.get()
    await server.close()
    const puts = [client.put('plain'), client.channel('named').put('too')]
    const successor = await place.server()
    await Promise.all([...puts, successor.channel('named').get()])
    await successor.put((await successor.get()).data)
    t.like(await reply, { peer: successor.id, data: 'plain' })
  })

  it('evict ends the session on both sides, and frees its memory', async (t) => {
    const { server, client } = await pair(
      t,
      rig,
      { connection: { queueSize: 1 } },
      { name: 'hog', connection: { queueSize: 1 } },
    )
    await Promise.all([client.put('unread'), server.put('taken')])
    const put = server.put(pattern(100_000))
    const left = [once(server, 'leave'), once(client, 'leave')]
    t.deepEqual([server.evict(client.id, 'too slow'), server.evict(client.id)], [true, false])
    await t.throwsAsync(put, { code: 'EVICTED', message: /"hog".*too slow/ })
    for (const [, error] of await Promise.all(left)) t.true(error.code === 'EVICTED' && /too slow/.test(error.message))
    t.like(server.totals(), { peers: 0, incomingBytes: 0, outgoingBytes: 0, evictions: 1 })
    t.is(server.tryGet(), undefined)
  })

  it('totalBytes holds a flood back, and a quiet client is still served', async (t) => {
    const totalBytes = 2 << 20
    const { server, client: quiet, place } = await pair(t, rig, { connection: { totalBytes } }, {})
    const floods = [100, 30_000, 200_000].map((size) => {
      const client = place.client()
      const count = Math.ceil(totalBytes / (size + 64))
      for (const _ of range(count)) client.post(pattern(size))
      return { client, count, flushed: track(client.flush()) }
    })
    await until(() => server.totals().incomingBytes >= totalBytes / 2)
    for (const index of range(5)) {
      await quiet.put(index)
      await server.put((await server.get({ from: quiet.id })).data, { to: quiet.id })
    }
    t.true(server.totals().incomingBytes <= totalBytes && floods.every(({ flushed }) => flushed.state === 'pending'))
    await Promise.all(floods.map(({ client, count }) => read(server, count, { from: client.id })))
    await Promise.all([quiet.put(pattern(2 * totalBytes)), server.get()])
    await until(() => server.totals().incomingBytes === 0)
  })

  it('each side sees the name of the other, and authenticate sees it first', async (t) => {
    const place = await site(t, rig)
    const asked = []
    const authenticate = (peer, credentials, info) => asked.push([credentials, info]) > 0
    const server = await place.server({ name: 'hub', authenticate })
    const client = place.client({ name: 'worker\n7', credentials: async () => 'fresh' })
    await client.ready
    t.like(asked, [['fresh', { id: client.id, name: 'worker\n7' }]])
    t.like(server.info(client.id), { id: client.id, name: 'worker\n7', connected: true })
    t.like(client.info(server.id), { name: 'hub', address: client.address })
    t.is(server.info(server.id), undefined)
  })
}
