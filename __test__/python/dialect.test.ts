// The Python wire with both ends in Node, which needs no Python and reaches cases that the package cannot produce.
import { once } from 'node:events'
import test from 'ava'
import { connectAsync } from 'mqtt'
import { bytes, type Communicator, type NetQueueError } from '../../ts/index.ts'
import { GRPC, MQTT, Route, title, TS, WAYS } from './routes.ts'

const raw = { serializer: bytes() as never }
const LENGTHS = [0, 1, 16, 70_000, 0, 5 << 20, 3, 1 << 20, 16]
const payloads = LENGTHS.map((length, index) => Buffer.alloc(length, index + 1))

/** Which payload each of the queue's remaining messages is. */
async function drain(queue: Communicator, count = Infinity): Promise<boolean[]> {
  const matches: boolean[] = []
  for await (const { data } of queue) {
    if (matches.push(payloads[matches.length].equals(data as Uint8Array)) === count) break
  }
  return matches
}

const all = payloads.map(() => true)

for (const way of WAYS) {
  for (const first of ['client', 'server'] as const) {
    test.serial(`${title(way)}: nothing is lost either way when the ${first} closes at once`, async (t) => {
      const route = await Route.open(t, way)
      const server = await route.server(raw)
      const client = route.client(raw)
      await client.ready
      const left = once(server, 'leave')
      for (const payload of payloads) for (const queue of [server, client]) queue.post(payload)
      const closed = (first === 'client' ? client : server).close()
      const atServer = drain(server, payloads.length).then(async (matches) => (await server.close(), matches))
      t.deepEqual(await drain(client), all)
      await Promise.all([closed, client.close()])
      t.deepEqual(await atServer, all)
      t.deepEqual(await left, [client.id])
    })
  }

  test.serial(`${title(way)}: a reader with room for one message gets them all`, async (t) => {
    const route = await Route.open(t, way)
    const options = { ...raw, connection: { queueSize: 1 } }
    const server = await route.server(options)
    const client = route.client(options)
    await client.ready
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      for (const payload of payloads) from.post(payload)
      t.deepEqual(await drain(to, payloads.length), all)
    }
    await Promise.all([client.close(), server.close()])
  })

  test.serial(`${title(way)}: a message equal to the sender's ID is ENCODE, and the queue goes on`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server(raw)
    const client = route.client(raw)
    await client.ready
    const id = (queue: Communicator) => new Uint8Array(Buffer.from(queue.id.replaceAll('-', ''), 'hex'))
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      await t.throwsAsync(from.put(id(from)), { code: 'ENCODE' })
      await from.put(id(to))
      t.deepEqual(new Uint8Array((await to.get()).data as Uint8Array), id(to))
    }
  })

  test.serial(`${title(way)}: a server with authenticate admits no client of this wire`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server({ authenticate: () => true })
    const warned = once(server, 'warning')
    await t.throwsAsync(route.client().ready, { code: 'UNAUTHORIZED' })
    t.like((await warned)[0], { code: 'UNAUTHORIZED' })
  })

  test.serial(`${title(way)}: both sides name the wire option when only the client has it`, async (t) => {
    const route = await Route.open(t, way)
    const warned = once(await route.server({ wire: 'net-queue' }), 'warning')
    const client = route.client({ session: { connectTimeout: way === MQTT ? 3000 : 30_000 } })
    await t.throwsAsync(client.ready, { message: /\bwire\b.* option/ })
    t.regex(((await warned)[0] as NetQueueError).message, /wire option/)
  })

  test.serial(`${title(way)}: a message over messageSize ends the session, after the ones before it`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server({ ...raw, connection: { messageSize: 1000 } })
    const left = once(server, 'leave')
    const client = route.client(raw)
    const ended = t.throwsAsync(client.get())
    for (const length of [1000, 1001]) client.post(Buffer.alloc(length))
    const [, error] = (await left) as [string, NetQueueError]
    t.is(error.code, 'TOO_LARGE')
    t.regex(error.message, /1001 bytes.*connection\.messageSize/)
    t.is(((await server.get()).data as Uint8Array).length, 1000)
    // On MQTT, nothing tells the client.
    if (way === MQTT) client.destroy()
    await ended
  })

  test.serial(`${title(way)}: a broken link ends the session`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server()
    const client = route.client()
    await client.ready
    const left = once(server, 'leave')
    const waiting = t.throwsAsync(client.get(), { code: 'SESSION_LOST', message: /cannot resume/ })
    if (route.broker) {
      await route.broker.kill()
      t.like((await left)[1], { code: 'SESSION_LOST' })
    } else server.destroy()
    await waiting
  })
}

for (const first of ['client', 'server'] as const) {
  test.serial(`a server takes its time over a goodbye when the ${first} closes first`, async (t) => {
    const route = await Route.open(t, TS)
    const server = await route.server()
    const client = route.client()
    await client.ready
    const began = performance.now()
    const closed = (first === 'client' ? client : server).close()
    await t.throwsAsync(client.get(), { code: 'CLOSED' })
    await client.close()
    t.true(performance.now() - began >= 100)
    await Promise.all([closed, server.close()])
  })
}

test.serial('mqtt: a sender that cannot be held back is cut off at a limit, after what had arrived', async (t) => {
  const route = await Route.open(t, MQTT)
  const server = await route.server({ ...raw, connection: { queueBytes: 1000, messageSize: 100_000 } })
  const client = route.client(raw)
  const left = once(server, 'leave')
  const stray = once(server, 'warning')
  for (let index = 0; index < 20; index++) await client.put(Buffer.alloc(50_000, index))
  t.like((await stray)[0], { code: 'SESSION_LOST' })
  const firsts: number[] = []
  await t.throwsAsync(
    async () => {
      for (;;) firsts.push(((await server.get({ from: client.id })).data as Uint8Array)[0])
    },
    { code: 'PEER_GONE' },
  )
  t.true(firsts.length >= 3 && firsts.length < 20)
  t.deepEqual(firsts, [...firsts.keys()])
  t.like((await left)[1], { code: 'QUEUE_FULL' })
})

test.serial('mqtt: pieces that open no stream cause one warning and no session', async (t) => {
  const route = await Route.open(t, MQTT)
  const server = await route.server()
  const warnings: string[] = []
  server.on('warning', ({ code }) => warnings.push(code))
  const other = await connectAsync({ host: '127.0.0.1', port: route.port })
  t.teardown(() => other.endAsync(true))
  const topic = `c2s/${'a'.repeat(32)}`
  const otherId = Buffer.from(`0000000000000010${'b'.repeat(32)}`, 'hex')
  for (const piece of ['middle of a stream', otherId]) await other.publishAsync(topic, piece, { qos: 1 })
  await other.publishAsync('c2s/not-an-id', otherId, { qos: 1 })
  const client = route.client()
  await client.ready
  t.deepEqual(warnings, ['SESSION_LOST'])
  t.deepEqual(server.peers, [client.id])
})

test.serial('mqtt: a server admits clients of this wire again after the broker restarts', async (t) => {
  const route = await Route.open(t, MQTT)
  const server = await route.server()
  await route.broker!.kill()
  await route.broker!.start()
  route.client().post('again')
  t.is((await server.get()).data, 'again')
})

test.serial('grpc: a client with a full queue still sends, and does not take a new server for the old', async (t) => {
  const route = await Route.open(t, GRPC)
  const server = await route.server()
  const client = route.client({ connection: { queueSize: 1 } })
  await client.ready
  await server.put('fills the queue, so that the client stops polling')
  for (const number of [1, 2, 3]) {
    await client.put(number)
    t.is((await server.get()).data, number)
  }
  server.destroy()
  const next = await route.server()
  const warnings: unknown[] = []
  next.on('warning', (warning) => warnings.push(warning))
  t.is(client.tryGet()?.peer, server.id)
  await t.throwsAsync(client.get(), { code: 'SESSION_LOST' })
  t.deepEqual([next.peers, warnings], [[], []])
})
