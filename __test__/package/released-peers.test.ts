// A released peer and one of today's, in both roles, on every backend, through links that break.
import { once } from 'node:events'
import { isDeepStrictEqual } from 'node:util'
import type { ExecutionContext } from 'ava'
import * as today from '../../ts/index.ts'
import { ENGINES, read } from '../conformance/rig.ts'
import { startBroker } from '../support/brokers.ts'
import { tlsPair } from '../support/certificates.ts'
import { FaultyProxy } from '../support/proxy.ts'
import { Random } from '../support/random.ts'
import { RELEASED_ENGINES, releasedTest } from '../support/released.ts'
import { pattern, range, record } from '../support/waiting.ts'

interface Side {
  library: typeof today
  options: today.Options
}

const COUNT = 1500
const CUTS = 4
const NOISE = pattern(1_500_000)

/** Mostly small messages of several types, and some that take many frames. */
function messageAt(index: number): unknown {
  if (index % 500 === 250) return NOISE.slice(index, index + 70_000 + index * 1000)
  if (index % 50 === 0) return { at: new Date(index), big: 2n ** 70n, map: new Map([[index, Float32Array.of(0.5)]]) }
  return [index, `text ${index}`, NOISE.slice(index, index + (index % 150))][index % 3]
}

async function converse(t: ExecutionContext, serverSide: Side, clientSide: Side, tls = false): Promise<void> {
  const security = tls ? tlsPair() : undefined
  const server = serverSide.library.createServer({ port: 0, ...serverSide.options, security: security?.server })
  t.teardown(() => server.destroy())
  await server.ready
  const proxy = await FaultyProxy.start(server.address.port)
  t.teardown(() => proxy.stop())
  const random = new Random(CUTS)
  proxy.allowance = () => (proxy.cuts < CUTS ? 20_000 + random.int(400_000) : Infinity)
  const client = clientSide.library.createClient({
    ...clientSide.options,
    port: proxy.port,
    security: security?.client,
  })
  t.teardown(() => client.destroy())
  const losses = [record(server, 'lost'), record(client, 'lost')]
  await client.ready

  const messages = range(COUNT).map(messageAt)
  const send = (queue): Promise<unknown> => Promise.all(messages.map((message) => queue.put(message)))
  const [atServer, atClient] = await Promise.all([read(server, COUNT), read(client, COUNT), send(client), send(server)])
  // ava's own comparison takes seconds for megabytes.
  const wrong = (got: unknown[]) => range(COUNT).filter((index) => !isDeepStrictEqual(got[index], messages[index]))
  t.deepEqual([wrong(atServer), wrong(atClient)], [[], []])
  t.is(proxy.cuts, CUTS)
  t.deepEqual([server.tryGet(), client.tryGet()], [undefined, undefined])

  const left = new Promise((resolve) => server.once('leave', resolve))
  await Promise.all([client.close(), left])
  await server.close()
  t.deepEqual(losses, [[], []])
}

type Settings = (t: ExecutionContext) => Promise<[old: today.Options, current: today.Options]>

function inBothRoles(name: string, settings: Settings, tls = false): void {
  for (const role of ['server', 'client']) {
    releasedTest(`${name}: a released ${role} talks to today's peer through ${CUTS} cuts`, async (t, released) => {
      const [old, current] = await settings(t)
      const sides: [Side, Side] = [
        { library: released, options: old },
        { library: today, options: current },
      ]
      if (role === 'client') sides.reverse()
      await converse(t, ...sides, tls)
    })
  }
}

for (const old of RELEASED_ENGINES) {
  for (const current of ENGINES) {
    const engines: Settings = async () => [{ engine: old }, { engine: current }]
    inBothRoles(`TCP, released ${old}, today's ${current}`, engines)
    inBothRoles(`TLS, released ${old}, today's ${current}`, engines, true)
  }
}
inBothRoles('gRPC', async () => [{ backend: 'grpc' }, { backend: 'grpc' }])
inBothRoles('MQTT', async (t) => {
  const broker = await startBroker()
  t.teardown(() => broker.stop())
  const options = { backend: 'mqtt', port: broker.port } as const
  return [options, options]
})

for (const engine of ENGINES) {
  const old = { engine: RELEASED_ENGINES.at(-1) }

  releasedTest(`${engine}: to a released client, a drain looks like a close`, async (t, released) => {
    async function experience(ending: 'close' | 'drain'): Promise<unknown> {
      const server = today.createServer({ port: 0, engine })
      t.teardown(() => server.destroy())
      await server.ready
      const client = released.createClient({ ...old, port: server.address.port })
      t.teardown(() => client.destroy())
      const events = record(client, 'join', 'disconnect', 'reconnect', 'leave', 'lost', 'warning', 'close')
      await client.put('question')
      server.post(`answer to ${(await server.get()).data}`)
      const ended = server[ending]()
      const seen = []
      for await (const { data } of client) seen.push(data)
      await Promise.all([ended, client.close()])
      t.deepEqual(seen, ['answer to question'])
      const late = await t.throwsAsync(client.put('late'))
      return { late: late.code, events: events.map(([name, , error]) => [name, error?.code]) }
    }
    t.deepEqual(await experience('drain'), await experience('close'))
  })

  for (const role of ['server', 'client']) {
    releasedTest(
      `${engine}: a channel to a released ${role} is UNSUPPORTED, and all else works`,
      async (t, released) => {
        const sides = [
          (options) => released.createCommunicator({ ...old, ...options }),
          (options) => today.createCommunicator({ engine, name: 'new', ...options }),
        ]
        const [serve, connect] = role === 'server' ? sides : sides.toReversed()
        const server = serve({ purpose: 'server', port: 0 })
        t.teardown(() => server.destroy())
        await server.ready
        const client = connect({ purpose: 'client', port: server.address.port })
        t.teardown(() => client.destroy())
        const [older, newer] = role === 'server' ? [server, client] : [client, server]
        const [channel, to] = [newer.channel('jobs'), older.id]
        // A client learns only in the handshake that what it has queued cannot be sent.
        const early = role === 'server' && t.throwsAsync(channel.put('early'), { code: 'UNSUPPORTED' })
        await Promise.all([early, once(server, 'join'), client.ready])
        const trouble = record(older, 'disconnect', 'lost', 'warning')

        await t.throwsAsync(channel.put('named', { to }), { code: 'UNSUPPORTED' })
        await Promise.all([newer.put('forth', { to }), older.put('back', { to: newer.id })])
        t.deepEqual([await read(older, 1), await read(newer, 1)], [['forth'], ['back']])
        t.deepEqual([older.tryGet(), channel.tryGet(), trouble], [undefined, undefined, []])
        t.like(newer.info(to), { id: to, connected: true })
        await client.close()
        await server.close()
      },
    )
  }
}
