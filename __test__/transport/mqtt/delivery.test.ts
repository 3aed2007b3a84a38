import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { controlPiece, Kind, readHeader } from '../../../ts/transport/mqtt/piece.ts'
import { hasMosquitto, startAedes, startBroker, startMosquitto } from '../../support/brokers.ts'
import { Random } from '../../support/random.ts'
import { bystander, client, exchange, NARROW, onBroker, peer, server, service, type Queue } from '../support.ts'

/** Serial, because these keep the thread busy for seconds. */
const withMosquitto = hasMosquitto() ? test.serial : test.serial.skip
/** With heartbeats this rare, only the transport can notice a loss before the test times out. */
const NO_HEARTBEAT = { session: { keepAlive: 600_000 } }

for (const purpose of ['server', 'client']) {
  withMosquitto(`a ${purpose} that stalls for 5 s gets 200 000 puts and 256 MiB, over one link`, async (t) => {
    const options = onBroker(await service(t, startMosquitto()))
    const count = 200_000
    const reader = peer(t, 'stalling-reader', { options: { ...options, purpose }, stall: 5000, count })
    const writer = (purpose === 'server' ? client : server)(t, options)
    await once(writer, 'join')
    const long = Buffer.alloc(256 << 20, randomBytes(65_537))
    const digest = createHash('sha1').update(long).digest('hex')
    for (let index = 0; index < count; index++) void writer.put(index)
    await writer.put(long)
    await writer.flush()
    t.deepEqual(await reader.next(), { inOrder: count, digest, breaks: 0 })
  })
}

withMosquitto('40 clients that send a message each turn stay within the queue of a stalled server', async (t) => {
  const options = onBroker(await service(t, startMosquitto()))
  const watcher = await bystander(t, options)
  const reader = peer(t, 'idle', { ...options, purpose: 'server' })
  await reader.next()
  const clients = Array.from({ length: 40 }, () => client(t, options))
  await Promise.all(clients.map((queue) => queue.ready))
  // An acknowledgement tells each client its window, now that all have joined.
  await Promise.all(clients.map((queue) => queue.put('joined')))
  let pieces = 0
  watcher.on('message', (_, piece) => (pieces += Number(readHeader(piece)?.kind === Kind.data)))
  await watcher.subscribeAsync('jobs/c2s/+')

  reader.child.kill('SIGSTOP')
  for (let turn = 0; turn < 100; turn++) {
    for (const queue of clients) void queue.put(turn)
    await sleep(1)
  }
  await watcher.subscribeAsync('jobs/round-trip')
  t.true(pieces > 0 && pieces < 600, `${pieces} pieces waited at the broker`)
  reader.child.kill('SIGCONT')
  await Promise.all(clients.map((queue) => queue.flush()))
})

for (const order of ['bsc', 'bcs', 'sbc', 'scb', 'cbs', 'csb']) {
  const names = Array.from(order, (letter) => ({ b: 'broker', s: 'server', c: 'client' })[letter])
  test(`started as ${names.join(', ')}, a transfer survives two kills of the broker`, async (t) => {
    const broker = await service(t, startBroker())
    await broker.kill()
    const options = { ...onBroker(broker), ...NARROW }
    const queues: Record<string, Queue> = {}
    for (const name of names) {
      if (name === 'broker') await broker.start()
      else queues[name!] = (name === 'server' ? server : client)(t, options)
      // Time for the first attempt to fail. The test holds however long that takes.
      await sleep(50)
    }
    let resumed = 0
    queues.client.on('reconnect', () => resumed++)
    await exchange(t, queues.server, queues.client, 600, async (index) => {
      if (index !== 100 && index !== 350) return
      await broker.kill()
      await broker.start()
    })
    t.true(resumed >= 2)
  })
}

/** aedes, with each piece of a link passed through `meddle`, which returns whether to deliver it. */
function meddlingBroker(meddle: (kind: number, topic: string, piece: Buffer) => boolean) {
  return startAedes({
    authorizeForward(subscriber, packet) {
      const kind = readHeader(packet.payload as Buffer)?.kind
      if (kind === undefined || !subscriber.id.startsWith('nq')) return packet
      return meddle(kind, packet.topic, packet.payload as Buffer) ? packet : null
    },
  })
}

test('a broker that drops, repeats and delays pieces changes nothing for the application', async (t) => {
  const random = new Random(4)
  const done = { dropped: 0, repeated: 0, delayed: 0 }
  const broker = await service(
    t,
    meddlingBroker((_, topic, piece) => {
      if (random.next() > 0.04) return true
      const what = random.pick(['dropped', 'repeated', 'delayed'] as const)
      done[what]++
      if (what !== 'dropped') replayer.publish(topic, piece)
      return what === 'repeated'
    }),
  )
  const replayer = await bystander(t, broker)
  const options = { ...onBroker(broker), session: { keepAlive: 500 }, connection: { transportSize: 32 << 10 } }
  await exchange(t, server(t, options), client(t, options), 400)
  t.true(Math.min(...Object.values(done)) > 0, JSON.stringify(done))
})

for (const direction of ['c2s', 's2c']) {
  test(`a lost last piece on ${direction} is noticed without a heartbeat`, async (t) => {
    let drops = 0
    const isVictim = (topic: string, piece: Buffer) => topic.includes(direction) && piece.includes('the tail')
    const broker = await service(
      t,
      meddlingBroker((_, topic, piece) => !isVictim(topic, piece) || drops++ > 0),
    )
    const options = { ...onBroker(broker), ...NO_HEARTBEAT }
    const ends = [client(t, options), server(t, options)]
    await Promise.all(ends.map((queue) => queue.ready))
    const [from, to] = direction === 'c2s' ? ends : ends.reverse()
    await from.put('the tail')
    t.is((await to.get()).data, 'the tail')
    t.is(drops, 2)
  })
}

test('lost acknowledgements do not close the window for good', async (t) => {
  let acks = 0
  const broker = await service(
    t,
    meddlingBroker((kind) => kind !== Kind.ack || ++acks > 6),
  )
  const options = { ...onBroker(broker), ...NO_HEARTBEAT, connection: { transportSize: 1024 } }
  const [hub, spoke] = [server(t, options), client(t, options)]
  const message = randomBytes(200_000)
  await spoke.put(message)
  t.true(message.equals((await hub.get()).data as Buffer))
  t.true(acks > 6)
})

for (const purpose of ['server', 'client']) {
  test(`the will reports a killed ${purpose} without a heartbeat`, async (t) => {
    const options = { ...onBroker(await service(t, startBroker())), ...NO_HEARTBEAT }
    const victim = peer(t, 'idle', { ...options, purpose })
    const survivor = (purpose === 'server' ? client : server)(t, options)
    const [id] = await Promise.all([victim.next(), once(survivor, 'join')])
    victim.child.kill('SIGKILL')
    const [gone, error] = await once(survivor, 'disconnect')
    t.is(gone, id)
    t.is(error.code, 'CONNECT')
  })
}

test('foreign, retained and replayed messages on our topics do no harm', async (t) => {
  const broker = await service(t, startBroker())
  const stranger = await bystander(t, broker)
  const id = '0b9f6c1e-52d4-4c57-9a3e-7d1f20c8a611'
  const topics = [`jobs/c2s/${id}`, `jobs/s2c/${id}`, 'jobs/c2s/nobody', 'jobs/c2s/', 'jobs/server']
  const olderServer = controlPiece(Kind.serving, 1n, { number: 1 }, 1n)
  for (const topic of topics) await stranger.publishAsync(topic, olderServer, { retain: true, qos: 1 })

  const [hub, spoke] = [server(t, onBroker(broker)), client(t, { ...onBroker(broker), id })]
  let breaks = 0
  spoke.on('disconnect', () => breaks++)
  const recorded: [string, Buffer][] = []
  const recorder = await bystander(t, broker)
  recorder.on('message', (topic, piece) => piece.length < 5000 && recorded.length < 50 && recorded.push([topic, piece]))
  await recorder.subscribeAsync(`jobs/+/${id}`)
  const random = new Random(9)
  await exchange(t, hub, spoke, 200, async (index) => {
    const kind = index % 16
    const noise = [Buffer.from(random.bytes(random.int(60))), controlPiece(kind, BigInt(index), { number: index })]
    for (const topic of topics) for (const payload of noise) stranger.publish(topic, payload)
    if (recorded.length > 0) await stranger.publishAsync(...random.pick(recorded), { qos: 1 })
  })
  t.is(breaks, 0)
  t.deepEqual([...hub.peers], [id])
  t.is(hub.tryGet(), undefined)
})

test('applications with different prefixes share a broker', async (t) => {
  const broker = await service(t, startBroker())
  const pairs = ['a', 'a/c2s', 'é b'].map((prefix) => {
    const options = onBroker(broker, {}, prefix)
    return exchange(t, server(t, options), client(t, options), 20)
  })
  await Promise.all(pairs)
})
