import http from 'node:http'
import https from 'node:https'
import net from 'node:net'
import { join } from 'node:path'
import tls from 'node:tls'
import { once } from 'node:events'
import test, { type ExecutionContext } from 'ava'
import { createWebSocketStream, WebSocketServer } from 'ws'
import { hasNats, startBroker, startNats } from '../../support/brokers.ts'
import { tlsPair } from '../../support/certificates.ts'
import { LOOPBACK } from '../../support/daemon.ts'
import { scratch } from '../../support/scratch.ts'
import { client, exchange, listening, onBroker, peer, server, service } from '../support.ts'
import { filtered, relay } from './relay.ts'

const withNats = hasNats() ? test : test.skip
const pair = tlsPair()
const identity = { key: pair.server.key, cert: pair.server.certificate }

const passTo = (port: number) => (near) => {
  const far = net.connect({ port, host: LOOPBACK, noDelay: true })
  near.on('error', () => {}).on('close', () => far.destroy())
  near.pipe(far.on('error', () => {})).pipe(near)
}

/** A broker behind a WebSocket at /mqtt. */
async function webBroker(t: ExecutionContext, secure: boolean) {
  const { port } = await service(t, startBroker())
  const web = secure ? https.createServer(identity) : http.createServer()
  const sockets = new WebSocketServer({ server: web, path: '/mqtt' })
  sockets.on('connection', (socket) => passTo(port)(createWebSocketStream(socket)))
  return { port: await listening(t, web) }
}

for (const secure of [false, true]) {
  test(`MQTT over WebSocket${secure ? ' and TLS' : ''} works, and lets the process exit`, async (t) => {
    const broker = await webBroker(t, secure)
    const options = {
      ...onBroker(broker, { protocol: 'ws', path: '/mqtt' }),
      security: secure ? pair.client : undefined,
    }
    await exchange(t, server(t, options), client(t, options), 100)
    if (secure) return void (await t.throwsAsync(client(t, { ...options, security: {} }).ready, { code: 'TLS' }))
    const program = peer(t, 'loaded', onBroker(broker, options.mqtt.options, 'other'))
    t.deepEqual(await program.exited, [0, null])
  })
}

test('transformWsUrl may sign the URL, but not lead elsewhere or out of TLS', async (t) => {
  const broker = await webBroker(t, true)
  const using = (transformWsUrl) => ({
    ...onBroker(broker, { protocol: 'ws', path: '/mqtt', transformWsUrl }),
    security: pair.client,
  })
  await server(
    t,
    using((url) => `${url}?signature=1`),
  ).ready
  for (const change of [(url) => url.replace('wss:', 'ws:'), (url) => url.replace(LOOPBACK, 'localhost')]) {
    await t.throwsAsync(client(t, using(change)).ready, { message: /transformWsUrl turns/ })
  }
})

test('options that contradict the address, or turn TLS off, are refused by name', (t) => {
  const refused = {
    hostname: { hostname: 'localhost' },
    servers: { servers: [{ host: LOOPBACK, port: 2 }] },
    'Unix socket': { unixSocket: true, path: 'broker.sock' },
    protocol: { protocol: 'mqtt+ssl' },
    'turn off the TLS': { protocol: 'mqtts', servers: [{ host: LOOPBACK, port: 1, protocol: 'mqtt' }] },
  }
  for (const [text, options] of Object.entries(refused)) {
    const create = () => client(t, { ...onBroker({ port: 1 }, options), host: LOOPBACK })
    t.throws(create, { instanceOf: TypeError, message: new RegExp(text) })
  }
})

test('options that would bypass security are refused by name', (t) => {
  const refused = {
    'Unix socket': { unixSocket: true, path: 'broker.sock' },
    createWebsocket: { protocol: 'ws', createWebsocket: () => t.fail() },
  }
  for (const [text, options] of Object.entries(refused)) {
    const create = () => client(t, { backend: 'mqtt', security: pair.client, mqtt: { options } })
    t.throws(create, { instanceOf: TypeError, message: new RegExp(text) })
  }
})

test('an address that only mqtt.options gives is used, and reported', async (t) => {
  const { port } = await service(t, startBroker())
  const hub = server(t, { backend: 'mqtt', mqtt: { options: { servers: [{ host: 'localhost', port }] } } })
  const spoke = client(t, { backend: 'mqtt', port, mqtt: { options: { hostname: 'localhost' } } })
  await exchange(t, hub, spoke, 1)
  t.deepEqual([hub.address, spoke.address], Array(2).fill({ host: 'localhost', port }))
})

test('no protocol in mqtt.options turns security off', async (t) => {
  const { port } = await service(t, startBroker())
  for (const options of [{ protocol: 'mqtt' }, { servers: [{ host: LOOPBACK, port, protocol: 'mqtt' }] }]) {
    const session = { connectTimeout: 1000 }
    await t.throwsAsync(server(t, { ...onBroker({ port }, options), security: pair.client, session }).ready)
  }
})

test("the mqtt package's own TLS options and Unix sockets still work", async (t) => {
  const { port } = await service(t, startBroker())
  const front = { port: await listening(t, tls.createServer(identity, passTo(port))) }
  const hub = server(t, onBroker(front, { protocol: 'mqtts', ca: pair.client.certificate }))
  const path = process.platform === 'win32' ? `\\\\.\\pipe\\net-queue-${port}` : join(scratch(t), 'broker.sock')
  const local = net.createServer(passTo(port)).listen(path)
  t.teardown(() => void local.close())
  await once(local, 'listening')
  await exchange(t, hub, client(t, onBroker({ port: 1883 }, { unixSocket: true, path })), 1)
})

/** A broker that hangs up, without an answer, on each CONNECT packet that `refuses`. */
async function hangingUp(t: ExecutionContext, refuses: (packet: Buffer) => boolean) {
  const up = filtered((to) => (packet) => packet[0] !== 0x10 || !refuses(packet) || !to.destroy())
  return relay(t, (await service(t, startBroker())).port, { up })
}

for (const [side, create] of Object.entries({ server, client })) {
  test(`a ${side} is told when the broker hangs up on its prefix, or on MQTT 5`, async (t) => {
    const broker = await hangingUp(t, (packet) => packet.includes('acme.jobs') || packet.includes('MQTT\x05'))
    await t.throwsAsync(create(t, onBroker(broker, {}, 'acme.jobs')).ready, { message: /topicPrefix "acme\.jobs"/ })
    await t.throwsAsync(create(t, onBroker(broker, { protocolVersion: 5 })).ready, { message: /MQTT 5.*Version to 4/ })
  })

  withNats(`a ${side} is told what nats-server lacks`, async (t) => {
    const broker = await service(t, startNats())
    await t.throwsAsync(create(t, onBroker(broker, {}, 'a b')).ready, { message: /topicPrefix "a b"/ })
    await t.throwsAsync(create(t, onBroker(broker, { protocolVersion: 5 })).ready, { message: /MQTT 5.*Version to 4/ })
  })
}

test('a balancer with one dead broker of two is not taken for a rule', async (t) => {
  let count = 0
  const options = onBroker(await hangingUp(t, () => count++ % 2 === 0))
  await server(t, options).ready
  await exchange(t, server(t, onBroker(options, {}, 'b')), client(t, onBroker(options, {}, 'b')), 1)
})
