// The format of the patterns' messages, and peers that write them by hand and break the rules.
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { acceptStreams, call, openStream, publish, serve, subscribe } from '../../ts/patterns/index.ts'
import { Kind, Packet } from '../../ts/patterns/packet.ts'
import { RESERVED } from '../../ts/queue/channels.ts'
import { pair } from '../conformance/rig.ts'
import { fuzz } from '../fuzz/driver.ts'
import { mutate } from '../fuzz/mutate.ts'
import { encode, packetTarget } from '../fuzz/packets.ts'
import { Random } from '../support/random.ts'
import { pattern, range, SOAK, track, until } from '../support/waiting.ts'
import { gate, take, TCP } from './support.ts'

const CHANNELS = ['$control', '$calls', '$results', '$topics', '$streams']
const channelOf = (kind: number) => Math.max((kind >> 4) - 1, 0)
/** The numbers that a communicator gives its first service and that one's first handler. */
const [SERVICE, HANDLER] = [1, 2]

/** A client whose patterns are written by hand. It reads nothing unless the test does. */
async function rawPeer(place, options = {}) {
  const queue = place.client().on('leave', () => {})
  const channels = CHANNELS.map((name) => queue.channel(name, { [RESERVED]: true, serializer: bytes(), ...options }))
  await queue.ready
  const send = (...fields) => channels[channelOf(fields[0])].put(encode(new Packet(...fields))).catch(() => {})
  return { queue, channels, send }
}

/** A server with every pattern, and a check that an honest client is still served. */
async function world(t, serveOptions = {}) {
  const { server, client, place } = await pair(t, TCP, { serializer: bytes() })
  const handlers = { work: (input) => input }
  const spy = { calls: 0, work: handlers.work }
  serve(
    server,
    { work: (input, { peer }) => (peer === client.id ? input : (spy.calls++, spy.work(input))) },
    serveOptions,
  )
  acceptStreams(server, 'echo', (stream) => stream.on('error', () => {}).pipe(stream))
  acceptStreams(server, 'stuck', (stream) => void stream.on('error', () => {}))
  const subscription = subscribe(server, 'honest')
  const served = async () => {
    t.deepEqual(await call(client, 'work', Uint8Array.of(7)), Uint8Array.of(7))
    t.is(await text(openStream(client, 'echo').end('text')), 'text')
    publish(client, 'honest')
    t.like(await take(subscription, 1), [{ peer: client.id }])
  }
  await served()
  return { server, place, spy, served }
}

test('the bytes of a message are frozen', (t) => {
  const hex = (...fields) => Buffer.from(encode(new Packet(...fields))).toString('hex')
  t.is(hex(Kind.ping), '01000000000000000000000000000000')
  t.is(hex(Kind.call, 2 ** 40 + 5, 2, 2 ** 32 - 1, '', Uint8Array.of(9)), '200201000000000500000002ffffffff09')
  t.is(hex(Kind.publication, 0, 0, 0, 'a.é', Uint8Array.of(9)), `4003${'00'.repeat(14)}0004612ec3a9000009`)
  t.deepEqual(Object.values(Kind), [...range(16).map((index) => index + 1), 32, 33, 48, 49, 50, 64, 80, 81, 82, 83, 84])
})

test('mutated messages are read or refused, the same in both ways', (t) => {
  t.true(fuzz(packetTarget, { seed: 1, runs: SOAK ? 1_000_000 : 10_000 }).outcomes.size > 30)
})

for (const [title, breach, message] of [
  [
    'more than 4 096 subscriptions',
    ({ send }) => range(4097).map((id) => send(Kind.subscribe, id, 1, 0, `t.${id}`)),
    /more than 4096/,
  ],
  ['a pattern that is none', ({ send }) => send(Kind.subscribe, 1, 1, 0, '>.a'), /malformed subscription/],
  ['a topic that is none', ({ send }) => send(Kind.publication, 0, 0, 0, 'a\nb'), /malformed topic/],
  [
    'more than 1 024 names',
    ({ send }) => range(1025).map((id) => send(Kind.offer, id, 1, 1, `f${id}`)),
    /more than 1024/,
  ],
  [
    'more than 1 024 names of streams',
    ({ send }) => range(1025).map((id) => send(Kind.acceptor, 0, 1, 0, `s${id}`)),
    /more than 1024/,
  ],
  ['the same call twice', ({ send }) => range(2).map(() => send(Kind.call, 1, HANDLER)), /not above the last/],
  ['half a header', ({ channels }) => channels[1].post(new Uint8Array(8)), /malformed message on \$calls/],
  [
    'bytes past its credit',
    ({ send }) => [send(Kind.open, 2, 0, 0, 'stuck'), send(Kind.data, 2, 0, 0, '', pattern(70_000))],
    /past its credit/,
  ],
  [
    'a piece of a stream without bytes',
    ({ send, channels }) => [
      send(Kind.open, 2, 0, 0, 'stuck'),
      channels.at(-1).post(Uint8Array.of(Kind.data, ...encode(new Packet(Kind.end, 2)).subarray(1))),
    ],
    /malformed piece of a stream/,
  ],
  [
    'bytes after its end',
    ({ send }) => [send(Kind.open, 2, 0, 0, 'stuck'), send(Kind.end, 2), send(Kind.end, 2)],
    /after the end/,
  ],
  [
    'pings whose answers it does not take',
    ({ channels }) => range(280_000).map(() => channels[0].post(PING)),
    /control messages/,
  ],
]) {
  test.serial(`a peer that sends ${title} loses its session, and nobody else anything`, async (t) => {
    const { server, place, served } = await world(t)
    const peer = await rawPeer(place, { queueBytes: 1000 })
    const left = once(server, 'leave')
    breach(peer)
    const [id, error] = await left
    t.deepEqual([id, error.code], [peer.queue.id, 'PROTOCOL'])
    t.regex(error.message, message)
    await served()
  })
}
const PING = encode(new Packet(Kind.ping))

test.serial('a caller that takes no results is not read any further', async (t) => {
  const { server, place, spy, served } = await world(t)
  spy.work = () => pattern(100_000)
  const { send } = await rawPeer(place, { queueBytes: 1000 })
  await Promise.all(range(2000).map((index) => send(Kind.call, index + 1, HANDLER)))
  await served()
  t.true(spy.calls > 0 && spy.calls < 20 && server.totals().outgoingBytes < 3_000_000, `${spy.calls} calls ran`)
})

test.serial('a caller that ignores the concurrency is refused, and one that ignores its turn loses it', async (t) => {
  const { place, spy, served } = await world(t, { concurrency: 2 })
  const finish = gate()
  spy.work = () => finish
  const { send } = await rawPeer(place)
  await Promise.all([
    ...range(1000).map((index) => send(Kind.call, index + 1, HANDLER)),
    send(Kind.turnOver, 0, SERVICE, 1),
  ])
  t.is(spy.calls, 2)
  finish.open()
  await served()
})

test.serial('a call whose deadline has passed does not start', async (t) => {
  const { place, spy } = await world(t)
  const { send, channels } = await rawPeer(place)
  const now = Math.floor(performance.now())
  await Promise.all([send(Kind.call, 1, HANDLER, now - 1), send(Kind.call, 2, HANDLER, now + 60_000)])
  t.deepEqual([(await channels[2].get()).data[7], spy.calls], [2, 1])
})

test.serial('a caller sends again what a wrong idea of the clock made late', async (t) => {
  const { server, place } = await world(t)
  const { send, channels, queue } = await rawPeer(place)
  const deadline = async () => Buffer.from((await channels[1].get()).data).readUInt32BE(12)
  await Promise.all([send(Kind.clock, 0, 2 ** 32 - 1000), send(Kind.offer, 1, 1, 1, 'far')])
  const result = call(server, 'far', undefined, { to: queue.id, timeout: 100_000 })
  t.true(Math.abs((await deadline()) - 99_000) < 30_000)
  await Promise.all([send(Kind.clock, 0, 500_000), send(Kind.refusal, 1, 3)])
  t.true(Math.abs((await deadline()) - 600_000) < 30_000)
  await send(Kind.result, 2, 0, 0, '', Uint8Array.of(1))
  t.deepEqual(await result, Uint8Array.of(1))
})

test.serial('random conversations leave no call, stream or memory behind', async (t) => {
  const { server, place, spy, served } = await world(t)
  const random = new Random(11)
  spy.work = (input) => (random.int(2) ? input : new Promise((resolve) => setImmediate(resolve, input)))
  const loose = subscribe(server, 'work', { queueBytes: 1000 })
  const texts = ['', '', 'work', 'work', 'echo', 'echo', 'stuck', '{"message":7,"name":[]}', '*']
  const codes = new Set()
  server.on('warning', () => {})
  for (const _ of range(SOAK ? 3000 : 60)) {
    const { queue, channels, send } = await rawPeer(place)
    const to = queue.id
    await Promise.all([
      send(Kind.offer, 1, 1, 2, 'far'),
      send(Kind.acceptor, 0, 1, 0, 'far'),
      send(Kind.open, 2, 0, 0, 'echo'),
    ])
    const work = range(4).map(() => track(call(server, 'far', undefined, { to, attempts: 2, backoff: 0 })))
    const stream = openStream(server, 'far', { to })
      .on('error', () => {})
      .end('text')
      .resume()
    let lastCall = 0
    for (let step = 0; step < 40 && server.info(to); step++) {
      const kind = random.pick(Object.values(Kind))
      const named = [Kind.offer, Kind.subscribe, Kind.publication, Kind.acceptor].includes(kind)
      const id =
        kind === Kind.call
          ? ++lastCall
          : kind === Kind.open
            ? 4 + 2 * step
            : kind === Kind.subscribe
              ? step
              : random.int(5)
      const value = kind === Kind.data || random.int(2) ? random.bytes(random.int(3)) : undefined
      const packet = encode(
        new Packet(kind, id, random.int(4), 1 + random.int(2), named ? `work${step || ''}` : random.pick(texts), value),
      )
      const channel = channels[random.int(20) ? channelOf(kind) : random.int(5)]
      const put = channel.put(random.int(30) ? packet : mutate(random, [packet], [])).catch(() => {})
      publish(server, `work${random.int(40)}`, Uint8Array.of(1))
      if (random.int(4) === 0) await put
    }
    server.evict(to)
    queue.destroy()
    await until(() => stream.destroyed && work.every(({ state }) => state !== 'pending'))
    for (const { error } of work) codes.add(error ? `${error.code} ${error.outcome}` : 'result')
  }
  t.true(codes.size >= 3 && ![...codes].some((code) => code.includes('undefined')), [...codes].join())
  await Promise.all([served(), loose.close()])
  // What stays is the one slab in which publications are serialized.
  await until(() => server.totals().outgoingBytes < 5000 && server.totals().incomingBytes === 0)
  // With a hold left over, this would take its whole deadline.
  await server.drain({ deadline: 600_000 })
})
