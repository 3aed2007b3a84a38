// A server and a client that meet at an MQTT broker.
//   node examples/mqtt.mjs                  starts a broker of its own
//   node examples/mqtt.mjs localhost 1883   uses yours
import assert from 'node:assert/strict'
import { once } from 'node:events'
import net from 'node:net'
import { createClient, createServer } from 'net-queue'

async function startBroker() {
  const { Aedes } = await import('aedes')
  const aedes = await Aedes.createBroker()
  const listener = net.createServer({ noDelay: true }, aedes.handle).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  const { port } = /** @type {net.AddressInfo} */ (listener.address())
  return { host: '127.0.0.1', port, stop: () => aedes.close(() => listener.close()) }
}

const [host, port = 1883] = process.argv.slice(2)
const broker = host ? { host, port: Number(port) } : await startBroker()

// Both sides are clients of the broker, so they take the same options, and either may start first.
/** @type {import('net-queue').Options<number[]>} */
const options = { backend: 'mqtt', host: broker.host, port: broker.port, mqtt: { topicPrefix: 'example/squares' } }
const client = createClient(options)
const server = createServer(options)
try {
  await client.put([1, 2, 3])
  const { peer, data } = await server.get()
  const squares = data.map((n) => n * n)
  await server.put(squares, { to: peer })

  const reply = await client.get()
  assert.deepEqual(reply.data, [1, 4, 9])
  console.log('Squares through the broker:', reply.data)
} finally {
  await Promise.all([client.close(), server.close()])
  broker.stop?.()
}
