import { once } from 'node:events'
import test from 'ava'
import { bytes, json } from '../../ts/index.ts'
import { pattern, range, record, same, track, until } from '../support/waiting.ts'
import { pair, read, type Rig, site } from './rig.ts'

export function channels(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('each channel has its own order and serializer, in both directions', async (t) => {
    const { server, client } = await pair(t, rig)
    const open = (queue) => [queue, queue.channel('a'), queue.channel('b/+#é', { serializer: json() })]
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      for (const index of range(300)) open(from)[index % 3].post(index)
      const values = await Promise.all(open(to).map((channel) => read(channel, 100)))
      t.deepEqual(
        values,
        range(3).map((first) => range(100).map((index) => first + 3 * index)),
      )
    }
  })

  it('a full channel delays no other, and its messages wait until it is opened', async (t) => {
    const { server, client } = await pair(t, rig)
    const puts = range(40).map((index) => track(client.channel('late').put(pattern(20_000, index))))
    await until(() => puts[0].state === 'resolved')
    await Promise.all([client.put('plain'), client.channel('other').put('named')])
    t.deepEqual([server.tryGet().data, server.channel('other').tryGet().data], ['plain', 'named'])
    t.is(puts.at(-1).state, 'pending')
    const values = await read(server.channel('late', { queueSize: 2 }), 40)
    t.true(values.every((value, index) => same(value, pattern(20_000, index))))
  })

  it('a short message overtakes long ones, which pass side by side through cuts', async (t) => {
    const place = await site(t, rig)
    const server = await place.server({ serializer: bytes() })
    const client = place.client({ serializer: bytes() })
    const open = (queue) => [queue, queue.channel('long'), queue.channel('short')]
    await Promise.all(open(client).map((channel) => channel.put(pattern(1))))
    for (const channel of open(server)) channel.tryGet()
    const long = range(2).map((seed) => pattern(12 << 20, seed))
    const puts = long.map((data, index) => track(open(client)[index].put(data)))
    await client.channel('short').put(pattern(5))
    t.like(puts, [{ state: 'pending' }, { state: 'pending' }])
    client.disconnect()
    client.reconnect()
    for (const index of range(2)) t.true(same((await open(server)[index].get()).data, long[index]))
  })

  it('a restarted client finds what waited on its channels', async (t) => {
    const { server, client, place } = await pair(t, rig)
    await server.channel('jobs').put('seen')
    const events = record(server, 'takeover')
    client.destroy()
    await once(server, 'disconnect')
    const put = server.channel('jobs').put('waiting')
    const successor = place.client({ id: client.id })
    t.is((await successor.channel('jobs').get()).data, 'waiting')
    await put
    t.deepEqual(events, [['takeover', client.id]])
  })

  it('close flushes every channel, and they stay readable', async (t) => {
    const { server, client } = await pair(t, rig)
    client.channel('last').post('words')
    await client.close()
    await server.close()
    const seen = []
    for await (const { data } of server.channel('last')) seen.push(data)
    t.deepEqual(seen, ['words'])
    await t.throwsAsync(client.channel('new').put(1), { code: 'CLOSED' })
  })
}
