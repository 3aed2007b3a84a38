import { once } from 'node:events'
import test from 'ava'
import { startBroker } from '../../support/brokers.ts'
import { pattern, range, record, same, SOAK } from '../../support/waiting.ts'
import { client, onBroker, server, service } from '../support.ts'
import { filtered, isQos0, relay, throttled } from './relay.ts'

/** Brokers without a size limit, which drop QoS 0 while their buffer for a subscriber is too full. */
const POLICIES: Record<string, (buffered: number, length: number) => boolean> = {
  'is over a mark': (buffered) => buffered > 32 << 10,
  'has no room for the packet': (buffered, length) => buffered + length > 24 << 10,
}

for (const [policy, drops] of Object.entries(POLICIES)) {
  for (const count of [1, SOAK ? 200 : 24]) {
    test.serial(`${count} clients get through a broker that drops when its buffer ${policy}`, async (t) => {
      let dropped = 0
      const down = filtered(() => {
        const rate = 4000
        let emptyAt = 0
        return (packet) => {
          const now = performance.now()
          if (isQos0(packet) && drops(Math.max(emptyAt - now, 0) * rate, packet.length)) return !++dropped
          emptyAt = Math.max(emptyAt, now) + packet.length / rate
          return true
        }
      })
      const options = onBroker(await relay(t, (await service(t, startBroker())).port, { down }))
      const hub = server(t, options)
      await hub.ready
      const spokes = range(count).map(() => client(t, options))
      const trouble = [hub, ...spokes].map((queue) => record(queue, 'warning', 'lost'))
      await Promise.all(spokes.map((spoke) => spoke.ready))
      const message = pattern(count === 1 ? 2 << 20 : 150_000)
      await Promise.all([hub.put(message), ...spokes.map((spoke) => spoke.put(message))])
      for (const spoke of spokes) for (const side of [hub, spoke]) t.true(same((await side.get()).data, message))
      t.true(dropped > 0)
      t.deepEqual(trouble.flat(), [])
    })
  }
}

test('a broker that drops all of QoS 0 for a while is not taken for one whose ACL denies', async (t) => {
  let acknowledged = 0
  const PUBACK = 0x40
  const down = filtered(() => (packet) => (acknowledged += Number(packet[0] === PUBACK)) > 30 || !isQos0(packet))
  const options = onBroker(await relay(t, (await service(t, startBroker())).port, { down }))
  await t.notThrowsAsync(Promise.all([server(t, options).ready, client(t, options).ready]))
})

for (const sender of ['client', 'server']) {
  test(`heartbeats get past what a ${sender} sends over a slow path`, async (t) => {
    const broker = await service(t, startBroker())
    const slow = throttled(() => 20)
    const session = { keepAlive: 700 }
    const hub = server(t, { ...onBroker(broker), session })
    const spoke = client(t, { ...onBroker(await relay(t, broker.port, { up: slow, down: slow })), session })
    await spoke.ready
    const breaks = record(spoke, 'disconnect')
    await (sender === 'client' ? spoke : hub).put(pattern(130_000))
    t.deepEqual(breaks, [])
  })
}

for (const wire of ['net-queue', 'python'] as const) {
  for (const way of ['up', 'down']) {
    test(`${wire} wire: a ping that waits behind data on its way ${way} breaks nothing`, async (t) => {
      const broker = await service(t, startBroker())
      let rate = 1e6
      const path = await relay(t, broker.port, { [way]: throttled(() => rate) })
      const hub = server(t, { ...onBroker(broker), wire })
      const connection = { transportSize: 16 << 10 }
      const spoke = client(t, { ...onBroker(path, { keepalive: 2 }), wire, connection })
      await spoke.ready
      const [from, to] = way === 'up' ? [spoke, hub] : [hub, spoke]
      // The window opens while the path is fast.
      await Promise.all([from.put(pattern(2 << 20)), to.get()])
      rate = 100
      await Promise.all([from.put(pattern(600_000)), to.get()])
      t.is(path.connections, 1)
    })
  }
}

test('a broker that falls silent is still noticed', async (t) => {
  let silent = false
  const down = filtered(() => () => !silent)
  const hub = server(t, onBroker(await relay(t, (await service(t, startBroker())).port, { down }), { keepalive: 1 }))
  await hub.ready
  silent = true
  t.regex((await once(hub, 'warning'))[0].message, /silent/)
})
