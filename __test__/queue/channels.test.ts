import { once } from 'node:events'
import test from 'ava'
import { bytes, json } from '../../ts/index.ts'
import { RESERVED } from '../../ts/queue/channels.ts'
import { pair, read, site, tcpRig } from '../conformance/rig.ts'
import { pattern, range, record, until } from '../support/waiting.ts'

const rig = tcpRig('native')

test('names, options and the number of channels are checked', async (t) => {
  const server = await (await site(t, rig)).server()
  const channel = server.channel('a', { serializer: json(), queueSize: 3 })
  t.true(channel === server.channel('a') && channel === server.channel('a', { serializer: json(), queueSize: 3 }))
  t.throws(() => server.channel('a', { queueSize: 4 }), { message: /open with another queueSize/ })
  t.throws(() => server.channel('a', { serializer: bytes() }), { message: /open with another serializer/ })
  t.throws(() => server.channel('b', { size: 1 }), { message: /unknown option size/ })
  t.throws(() => server.channel('$call'), { message: /reserved/ })
  for (const name of ['', 'é'.repeat(65), 'a\0', '\ud800', 7])
    t.throws(() => server.channel(name), { name: 'TypeError' })
  for (const index of range(255)) server.channel(`${index}`)
  t.throws(() => server.channel('__proto__'), { name: 'RangeError', message: /at most 256 channels/ })
})

test('a channel that drops says which it is', async (t) => {
  const { server, client } = await pair(t, rig)
  const latest = server.channel('latest', { queueSize: 1, overflow: 'drop-oldest' })
  const lost = once(server, 'lost')
  await Promise.all(range(5).map((index) => client.channel('latest').put(index)))
  t.like((await lost)[0], { peer: client.id, channel: 'latest' })
  t.deepEqual(await read(latest, 1), [4])
})

test('what departed peers leave on unopened channels is kept, up to a limit', async (t) => {
  const place = await site(t, rig)
  const server = await place.server({ connection: { totalBytes: 2 << 20 } })
  const losses = record(server, 'lost')
  for (const index of range(3)) {
    const client = place.client()
    client.channel('later').post([index, pattern(100_000)])
    await client.close()
  }
  await until(() => losses.length > 0)
  t.like(losses, [['lost', { count: 1, channel: 'later' }]])
  t.deepEqual(
    (await read(server.channel('later'), 2)).map(([index]) => index),
    [1, 2],
  )
})

test("the package's own channels tell what never left, and leave nothing behind", async (t) => {
  const { server, client, place } = await pair(t, rig)
  const own = (queue) => queue.channel('$own', { [RESERVED]: true })
  const losses = record(server, 'lost')
  await own(server).put('unread')
  client.destroy()
  const doubtful = own(server).put('in flight')
  await once(server, 'disconnect')
  const unsent = own(server).put('waiting')
  const successor = place.client({ id: client.id })
  await t.throwsAsync(doubtful, { code: 'SESSION_LOST' })
  await t.throwsAsync(unsent, { code: 'PEER_GONE' })
  await successor.channel('$other', { [RESERVED]: true }).put('never opened')
  await Promise.all([successor.close(), once(server, 'leave')])
  t.deepEqual([losses, own(successor).tryGet(), server.totals().incomingBytes], [[], undefined, 0])
})

test('one message past that limit is dropped too, and does not keep new peers out', async (t) => {
  const { server, client, place } = await pair(t, rig, { connection: { totalBytes: 1 << 20 } }, {})
  const losses = record(server, 'lost')
  client.channel('misspelt').post(pattern(1 << 20))
  await Promise.all([client.close(), once(server, 'leave')])
  t.is(server.totals().incomingBytes, 0)
  await place.client().ready
  t.like(losses, [['lost', { count: 1, channel: 'misspelt' }]])
})

test('after a fatal error, close rejects for a post that was lost on a channel', async (t) => {
  const { server, client } = await pair(t, rig)
  server.evict(client.id)
  client.channel('news').post('lost')
  await t.throwsAsync(client.get(), { code: 'EVICTED' })
  await t.throwsAsync(client.close(), { code: 'EVICTED' })
})
