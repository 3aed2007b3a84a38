// The Python wire against the published package.
import { once } from 'node:events'
import { NdArray, type Communicator, type NetQueueError } from '../../ts/index.ts'
import { SOAK } from '../support/waiting.ts'
import { cleanExit, pythonTest } from './python.ts'
import { GRPC, MQTT, NATIVE, Route, title, TS, WAYS } from './routes.ts'

const range = (length: number): number[] => Array.from({ length }, (_, index) => index)

async function take(queue: Communicator, count: number, from?: string): Promise<unknown[]> {
  const values = []
  while (values.length < count) values.push((await queue.get({ from })).data)
  return values
}

/** What peer.py sends in the role `count`. */
const counted = range(64).map((number) => [number, 65536, true])
const summary = (value: unknown) => {
  const [number, bytes] = value as [number, Uint8Array]
  return [number, bytes.length, bytes.every((byte) => byte === number)]
}

for (const way of WAYS) {
  pythonTest(`${title(way)}: a Python server returns short and long messages in order`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.python('server', 'echo')
    const client = route.client()
    // Longer than a piece of ours on every backend, and than what gRPC takes by default.
    const data = Int32Array.from({ length: way === MQTT ? 400_000 : 1_500_000 }, (_, index) => index)
    for (const number of range(200)) client.post(number)
    await Promise.all([client.put(data), client.put('after')])
    const values = await take(client, 202)
    t.deepEqual(values.slice(0, 200), range(200))
    t.true(Buffer.from((values[200] as NdArray).data.slice().buffer).equals(Buffer.from(data.buffer)))
    t.is(values[201], 'after')
    await client.put(null)
    await client.close()
    t.deepEqual(await cleanExit(t, server), ['ready', 'closed'])
  })

  pythonTest(
    `${title(way)}: Python and Node clients share a server, and the Node one keeps its guarantees`,
    async (t) => {
      const route = await Route.open(t, way)
      const server = await route.server({ connection: { queueBytes: 200_000 } })
      const joined = once(server, 'join')
      const counter = await route.python('client', 'count')
      const [pythonId] = await joined
      const left = new Promise((resolve) => server.on('leave', (peer, error) => peer === pythonId && resolve(error)))
      const node = route.client({ wire: 'net-queue', serializer: server.options.serializer })
      await node.ready

      // The Python client's queue is full meanwhile, and the Node client's link breaks under traffic both ways.
      const puts = []
      for (const number of range(300)) {
        puts.push(node.put(number), server.put(-number - 1, { to: node.id }))
        if (number % 100 !== 50) continue
        await puts.at(-60)
        node.disconnect()
        node.reconnect()
      }
      t.deepEqual(await take(server, 300, node.id), range(300))
      t.deepEqual(
        await take(node, 300),
        range(300).map((number) => -number - 1),
      )
      await Promise.all(puts)
      t.true(server.stats()[node.id].reconnects > 0)

      t.deepEqual((await take(server, 64, pythonId)).map(summary), counted)
      t.is(await left, undefined)
      // Its gRPC client says a proper goodbye, and then fails in its own polling and never exits.
      if (way !== GRPC) t.deepEqual(await cleanExit(t, counter), ['ready', 'closed'])
      await Promise.all([node.close(), server.close()])
    },
  )

  pythonTest(`${title(way)}: a Python client makes a server without the wire option name it`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server({ wire: 'net-queue' })
    const warned = once(server, 'warning')
    await route.python('client', 'hello')
    const [warning] = (await warned) as [NetQueueError]
    t.is(warning.code, 'PROTOCOL')
    t.regex(warning.message, /wire option/)
    t.deepEqual(server.peers, [])
  })
}

// All at once, because on TCP and MQTT there is no answer, and the client has to wait for its time limit.
pythonTest('a Python server makes a client without the wire option name it, on every backend', async (t) => {
  const routes = await Promise.all(WAYS.map((way) => Route.open(t, way)))
  await Promise.all(routes.map((route) => route.python('server', 'hello')))
  const clients = routes.map((route) => route.client({ wire: 'net-queue', session: { connectTimeout: 5000 } }))
  await Promise.all(clients.map((client) => t.throwsAsync(client.ready, { message: /check .*\bwire\b/ })))
})

for (const way of [NATIVE, MQTT]) {
  pythonTest(
    `${title(way)}: one broadcast reaches Python and Node clients, and a closing server waits for both`,
    async (t) => {
      const route = await Route.open(t, way)
      const server = await route.server()
      const joined = once(server, 'join')
      const echo = await route.python('client', 'echo')
      const [pythonId] = await joined
      const node = route.client({ wire: 'net-queue', serializer: server.options.serializer })
      await node.ready
      const matrix = new NdArray({ data: Float32Array.of(1, 2, 3, 4), shape: [2, 2], order: 'F' })
      await server.put(matrix)
      t.deepEqual(await take(node, 1), [matrix])
      t.deepEqual(await take(server, 1, pythonId), [matrix])
      server.post(null)
      await Promise.all([server.close(), node.close()])
      t.deepEqual(await cleanExit(t, echo), ['ready', 'closed'])
    },
  )
}

for (const way of SOAK ? [NATIVE, TS] : [NATIVE]) {
  pythonTest(`${title(way)}: an array of 500 MB loads and returns`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server()
    const client = await route.python('client', 'large')
    const array = (await server.get()).data as NdArray<'float64'>
    t.deepEqual([array.dtype, array.shape, array.data.byteLength], ['float64', [2500, 25_000], 500e6])
    let right = 0
    while (array.data[right] === right) right++
    t.is(right, 62_500_000)
    await server.put(array)
    t.deepEqual(await cleanExit(t, client), ['ready', 'equal', 'closed'])
  })
}

for (const way of [NATIVE, TS, GRPC]) {
  pythonTest(`${title(way)}: a Python client that dies ends its session with an error`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.server()
    const left = once(server, 'leave')
    const client = await route.python('client', 'vanish')
    t.deepEqual(await take(server, 1), ['last words'])
    client.input('')
    t.like((await left)[1], { code: 'SESSION_LOST' })
  })
}

pythonTest('mqtt: our client may start before the Python server', async (t) => {
  const route = await Route.open(t, MQTT)
  const client = route.client()
  client.post('Hello, Server!')
  const server = await route.python('server', 'hello')
  t.deepEqual(await take(client, 1), ['Hello, Client!'])
  await client.close()
  t.deepEqual(await cleanExit(t, server), ['ready', 'Hello, Server!', 'closed'])
})
