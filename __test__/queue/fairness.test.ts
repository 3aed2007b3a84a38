// One peer or caller does not hold up, starve or slow another.
import { randomUUID } from 'node:crypto'
import { getEventListeners, once } from 'node:events'
import test from 'ava'
import { pair, read, site, tcpRig } from '../conformance/rig.ts'
import { Mailbox } from '../../ts/queue/mailbox.ts'
import { pattern, range } from '../support/waiting.ts'

const rig = tcpRig('native')

test('writable does not wait for a peer that the loop has stopped posting to', async (t) => {
  const { server, client: stalled, place } = await pair(t, rig, { connection: { queueSize: 1 } })
  const healthy = place.client()
  await healthy.ready
  while (server.post(pattern(50_000), { to: stalled.id }));
  const received = read(healthy, 200)
  for (const _ of range(200)) if (!server.post(pattern(50_000), { to: healthy.id })) await server.writable()
  t.is((await received).length, 200)
})

test('a get from several peers takes them in turn, whatever runs in between', async (t) => {
  const place = await site(t, rig)
  const server = await place.server()
  const [a, b, c] = range(3).map(() => place.client())
  await Promise.all([a, b, c].flatMap((client) => range(10).map((index) => client.put(index))))
  const senders = []
  for (const _ of range(10)) {
    senders.push((await server.get({ from: [a.id, b.id] })).peer)
    t.is(server.tryGet({ from: c.id }).peer, c.id)
  }
  t.true(senders.every((peer, index) => peer !== senders[index + 1]))
  t.is(server.tryGet({ from: c.id }), undefined)
})

for (const [name, send] of Object.entries({
  put: (server) => server.put('tick'),
  post: (server) => server.post('tick') || server.writable(),
})) {
  test(`a loop that broadcasts with ${name} to nobody lets a client join`, async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const client = place.client()
    while (server.peers.length === 0) {
      const pause = send(server)
      if (pause !== true) await pause
    }
    await send(server)
    t.is((await client.get()).data, 'tick')
  })
}

test.serial('a message costs nothing for the calls that wait for other peers', async (t) => {
  const { server, client } = await pair(t, rig)
  for (const _ of range(1000)) server.get({ from: randomUUID() })
  await server.put('a turn, after which all of them are in line')
  const { take } = Mailbox.prototype
  let attempts = 0
  Mailbox.prototype.take = function (request) {
    attempts++
    return take.call(this, request)
  }
  t.teardown(() => void (Mailbox.prototype.take = take))
  for (const index of range(20)) await Promise.all([server.get({ from: client.id }), client.put(index)])
  t.true(attempts <= 40, `${attempts} attempts`)
})

test('calls that share a signal share one listener, which goes with the last', async (t) => {
  const { server, client } = await pair(t, rig)
  const { signal } = new AbortController()
  client.disconnect()
  const calls = range(100).flatMap((index) => [
    client.put(index, { signal }),
    server.get({ signal }),
    client.flush({ signal }),
  ])
  t.is(getEventListeners(signal, 'abort').length, 1)
  client.reconnect()
  await Promise.all([once(client, 'reconnect'), ...calls])
  t.is(getEventListeners(signal, 'abort').length, 0)
})
