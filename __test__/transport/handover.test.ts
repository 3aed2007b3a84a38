// What a restart needs of the MQTT and gRPC transports, with no session above them.
import { once } from 'node:events'
import { Client, credentials } from '@grpc/grpc-js'
import test, { type ExecutionContext } from 'ava'
import { asIs, METHOD } from '../../ts/transport/grpc/method.ts'
import { wasRefused } from '../../ts/transport/link.ts'
import { Kind } from '../../ts/transport/mqtt/piece.ts'
import type { Link } from '../../ts/transport/transport.ts'
import { BATCH, HELLO } from '../../ts/wire/frame.ts'
import { hasMosquitto, startBroker, startMosquitto } from '../support/brokers.ts'
import { issue, tlsPair } from '../support/certificates.ts'
import { hasNginx, startNginx } from '../support/nginx.ts'
import { reservedPort, until } from '../support/waiting.ts'
import { bystander, onBroker, service, transport } from './support.ts'

const withMosquitto = hasMosquitto() ? test : test.skip
const withNginx = hasNginx() ? test : test.skip
const GRPC = { backend: 'grpc' } as const
type Side = ReturnType<typeof transport>

/** Admits a link, and counts the frames that arrive on it. */
function reading(link: Link) {
  const end = { link, frames: 0, error: undefined as Error | undefined }
  link.handler = { frame: () => void end.frames++, chunk() {}, drain() {}, ended: (error) => (end.error = error) }
  link.admit({ frameSize: 1 << 20, blockSize: 0, heartbeat: 0 })
  return end
}

/** Opens a link, which must reach `hub`. */
async function open(spoke: Side, hub: Side) {
  const count = hub.links.length
  const near = reading(await spoke.connect())
  await until(() => hub.links.length > count)
  const ends = [near, reading(hub.links[count])]
  return {
    ends,
    /** Passes a frame each way. */
    async check(t: ExecutionContext) {
      const frames = near.frames
      for (const { link } of ends) {
        link.send(frames === 0 ? HELLO : BATCH, [new Uint8Array(100)])
        link.flush()
      }
      await until(() => ends.every((end) => end.frames > frames) || ends.some((end) => end.error))
      t.deepEqual([ends[0].error, ends[1].error], [undefined, undefined])
    },
  }
}

/** `replace` makes the old server stop listening and starts the new one, in some order. */
async function handOver(
  t: ExecutionContext,
  options,
  front,
  replace: (old: Side, next: Side) => unknown,
  kill = false,
) {
  const [old, next] = [transport(t, 'server', options), transport(t, 'server', options)]
  const spoke = transport(t, 'client', { ...options, ...front })
  await old.listen()
  const first = await open(spoke, old)
  await first.check(t)
  await replace(old, next)
  await first.check(t)
  const second = await open(spoke, next)
  for (const link of [second, first, second, first]) await link.check(t)
  if (!kill) first.ends[1].link.end()
  await old.close(kill)
  await until(() => first.ends[0].error)
  await second.check(t)
  await (await open(spoke, next)).check(t)
  t.deepEqual([old.links.length, next.links.length, old.reports, next.reports], [1, 2, [], []])
}

function stopThenListen(old: Side, next: Side) {
  old.stopListening()
  return next.listen()
}

for (const kill of [false, true]) {
  const end = kill ? 'is killed' : 'closes'
  test(`gRPC: a successor takes the port while the old server serves its links, and then ${end}`, async (t) => {
    await handOver(t, { ...GRPC, port: await reservedPort() }, {}, stopThenListen, kill)
  })

  withNginx(`gRPC: a successor takes over behind nginx, and then the old server ${end}`, async (t) => {
    const port = await reservedPort()
    await handOver(t, { ...GRPC, port }, { port: (await service(t, startNginx(port))).port }, stopThenListen, kill)
  })

  test(`MQTT: a successor takes the prefix while the old server serves its links, and then ${end}`, async (t) => {
    await handOver(t, onBroker(await service(t, startBroker())), {}, stopThenListen, kill)
  })

  test.serial(`MQTT: a successor that starts early waits for the old server, which then ${end}`, async (t) => {
    const broker = await service(t, startBroker())
    const watcher = await bystander(t, broker)
    const listenThenStop = async (old: Side, next: Side) => {
      await watcher.subscribeAsync('jobs/server')
      const listening = next.listen()
      await new Promise((resolve) => watcher.on('message', (_, piece) => piece[3] === Kind.serving && resolve(0)))
      old.stopListening()
      await listening
    }
    await handOver(t, onBroker(broker), {}, listenThenStop, kill)
  })
}

test('gRPC: a proxy that shares one connection is told to take new calls elsewhere', async (t) => {
  const options = { ...GRPC, port: await reservedPort() }
  const [old, next] = [transport(t, 'server', options), transport(t, 'server', options)]
  await old.listen()
  const channel = new Client(`127.0.0.1:${options.port}`, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 })
  t.teardown(() => channel.close())
  const call = () =>
    once(
      channel.makeBidiStreamRequest(METHOD, asIs, asIs).on('error', () => {}),
      'data',
    )
  await call()
  await stopThenListen(old, next)
  await until(() => channel.getChannel().getConnectivityState(false) !== 2)
  await call()
  t.deepEqual([old.links.length, next.links.length], [1, 1])
})

test("gRPC: a link has the peer's address and certificate", async (t) => {
  const [pair, authority] = [tlsPair(), issue()]
  const { key, certificate } = issue({ issuer: authority })
  const hub = transport(t, 'server', {
    ...GRPC,
    port: 0,
    security: { ...pair.server, clientCa: authority.certificate },
  })
  const { port } = await hub.listen()
  await open(
    transport(t, 'client', { ...GRPC, port, security: { ...pair.client, identity: { key, certificate } } }),
    hub,
  )
  t.is(hub.links[0].certificate?.toString().trim(), String(certificate).trim())
  t.regex(hub.links[0].remote, /^127\.0\.0\.1:\d+$/)
})

const refused = async (spoke: Side) => wasRefused(await spoke.connect().catch((error) => error))

test('an attempt says when nobody listens', async (t) => {
  const port = await reservedPort()
  const session = { connectTimeout: 600 }
  const broker = await service(t, startBroker())
  const places = [{ ...GRPC, port }, onBroker({ port }), { ...onBroker(broker), session }]
  if (hasNginx()) places.push({ ...GRPC, port: (await service(t, startNginx(port))).port })
  for (const options of places) t.true(await refused(transport(t, 'client', options)), JSON.stringify(options))
})

withMosquitto('MQTT: a server that has left counts as refusing, and one that is only silent does not', async (t) => {
  const broker = await service(t, startMosquitto())
  const session = { connectTimeout: 1000 }
  const hub = transport(t, 'server', onBroker(broker))
  const spoke = transport(t, 'client', { ...onBroker(broker, { protocolVersion: 5 }), session })
  await hub.listen()
  // It ignores an ID that has eight links.
  while (hub.links.length < 8) await spoke.connect().catch(() => {})
  t.false(await refused(spoke))
  await hub.close(true)
  t.true(await refused(spoke))
})

for (const backend of ['mqtt', 'grpc']) {
  for (const reader of ['server', 'client']) {
    test.serial(`${backend}: a ${reader} that pauses its link at once holds the sender back`, async (t) => {
      const options = backend === 'mqtt' ? onBroker(await service(t, startBroker())) : { ...GRPC, port: 0 }
      const hub = transport(t, 'server', options)
      const ends = {}
      const take = (side: string, link: Link) => (ends[side] = reading(link)).link.pause(side === reader)
      const { port } = await hub.listen((link) => take('server', link))
      const spoke = transport(t, 'client', { ...options, port })
      take('client', await spoke.connect())
      const [to, { link: from }] = [ends[reader], ends[reader === 'server' ? 'client' : 'server']]
      const frame = new Uint8Array(1 << 19)
      for (let count = 0; count < 48; count++) {
        from.send(count === 0 ? HELLO : BATCH, [count === 0 ? frame.subarray(0, 100) : frame])
        from.flush()
      }
      // Each new link takes several round trips, in which the first could have moved.
      for (let written = -1; written !== from.written;) {
        written = from.written
        for (let count = 0; count < 5; count++) (await transport(t, 'client', { ...options, port }).connect()).destroy()
      }
      t.is(to.link.received, 0)
      t.true(from.written <= 9 << 20, `${from.written} bytes left`)
      to.link.pause(false)
      await until(() => to.frames === 48 || to.error)
      t.is(to.error, undefined)
    })
  }
}
