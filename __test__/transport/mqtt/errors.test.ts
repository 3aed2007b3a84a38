import { randomBytes, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import test from 'ava'
import { controlPiece, Kind, readHeader } from '../../../ts/transport/mqtt/piece.ts'
import { hasMosquitto, startAedes, startBroker, startMosquitto } from '../../support/brokers.ts'
import { freePort } from '../../support/daemon.ts'
import '../../../ts/python/mqtt.ts' // Loaded now, so that loading is no part of connectTimeout.
import { bystander, client, exchange, listening, onBroker, peer, server, service } from '../support.ts'

const withMosquitto = hasMosquitto() ? test : test.skip
const SIDES = Object.entries({ server, client })

for (const protocolVersion of [4, 5]) {
  withMosquitto(`version ${protocolVersion}: a wrong password is named, and not repeated`, async (t) => {
    const broker = await service(t, startMosquitto({ users: { app: 'right' } }))
    const login = (password: string) => onBroker(broker, { protocolVersion, username: 'app', password })
    for (const [, create] of SIDES) {
      const error = await t.throwsAsync(create(t, login('hunter2')).ready, {
        code: 'UNAUTHORIZED',
        message: /password/,
      })
      t.false(error.stack!.includes('hunter2'))
    }
    await exchange(t, server(t, login('right')), client(t, login('right')), 3)
  })

  for (const [side, create] of SIDES) {
    withMosquitto(`version ${protocolVersion}: a ${side} whose ACL denies reading in silence is told`, async (t) => {
      const broker = await service(t, startMosquitto({ acl: 'topic write jobs/#\n' }))
      const message = /subscription to jobs\/(c2s|s2c)\/.*ACL/
      await t.throwsAsync(create(t, onBroker(broker, { protocolVersion })).ready, { code: 'UNAUTHORIZED', message })
    })
  }
}

test('a subscription that the broker denies is named', async (t) => {
  const broker = await service(
    t,
    startAedes({ authorizeSubscribe: (_, wanted, answer) => answer(null, /2/.test(wanted.topic) ? null : wanted) }),
  )
  for (const [, create] of SIDES) {
    const message = /refuses a subscription to jobs\/(c2s|s2c)\/\S+; check its ACL/
    await t.throwsAsync(create(t, onBroker(broker)).ready, { code: 'UNAUTHORIZED', message })
  }
})

withMosquitto('a publication that an MQTT 5 broker denies is named', async (t) => {
  const broker = await service(t, startMosquitto({ acl: 'topic read jobs/#\n' }))
  const { ready } = client(t, onBroker(broker, { protocolVersion: 5 }))
  await t.throwsAsync(ready, { code: 'UNAUTHORIZED', message: /refuses publishing to jobs\/c2s\// })
})

withMosquitto('the ACL in the docs keeps each client to its own ID', async (t) => {
  const [, acl] = /```acl\n([^`]+)```/.exec(
    readFileSync(new URL('../../../docs/guide/backends.md', import.meta.url), 'utf8'),
  )!
  const [a, b] = [randomUUID(), randomUUID()]
  const broker = await service(t, startMosquitto({ acl, users: { 'jobs-server': 'x', [a]: 'x', [b]: 'x' } }))
  const login = (username: string) => ({ username, password: 'x' })
  const as = (username: string) => onBroker(broker, login(username))
  const hub = server(t, as('jobs-server'))

  const other = await bystander(t, broker, login(b))
  const seen = new Set<string>()
  other.on('message', (topic) => seen.add(topic))
  await other.subscribeAsync('jobs/+/+')
  await exchange(t, hub, client(t, { ...as(a), id: a }), 3)
  await other.subscribeAsync('jobs/round-trip')
  t.deepEqual([...seen], [])

  await t.throwsAsync(client(t, { ...as(b), id: a }).ready, { code: 'UNAUTHORIZED' })
  await t.throwsAsync(server(t, as(b)).ready, { code: 'UNAUTHORIZED' })
  t.deepEqual([...hub.peers], [a])
})

test("a link on one client's topics cannot claim another's ID", async (t) => {
  const broker = await service(t, startBroker())
  const [own, claimed] = [randomUUID(), randomUUID()]
  const hub = server(t, onBroker(broker))
  // The relay moves a real client's pieces from the topics of its ID, under another prefix, to those of `own`.
  const relay = await bystander(t, broker)
  const routes = { [`side/c2s/${claimed}`]: `jobs/c2s/${own}`, [`jobs/s2c/${own}`]: `side/s2c/${claimed}` }
  await relay.on('message', (topic, piece) => relay.publish(routes[topic], piece)).subscribeAsync(Object.keys(routes))
  const { ready } = client(t, { ...onBroker(broker, {}, 'side'), id: claimed })
  await t.throwsAsync(ready, { code: 'UNAUTHORIZED', message: new RegExp(own) })
  t.deepEqual([...hub.peers], [])
})

for (const [limit, how] of [
  ['max_packet_size', /hangs up/],
  ['message_size_limit', /drops/],
] as const) {
  for (const [side] of SIDES) {
    withMosquitto(`a ${side} whose pieces are over the broker's ${limit} is told what to lower`, async (t) => {
      const options = onBroker(await service(t, startMosquitto({ config: [`${limit} 10000`] })))
      const ends = { server: server(t, options), client: client(t, options) }
      await ends.client.ready
      const sender = ends[side as keyof typeof ends]
      void sender.put(Buffer.alloc(32 << 20))
      const { message } = await t.throwsAsync(sender.get(), { code: 'TOO_LARGE', message: /connection\.transportSize/ })
      t.regex(message, how)
    })
  }
}

for (const [name, extra] of Object.entries({
  'a limit that an MQTT 5 broker states': (broker: { port: number }) => onBroker(broker, { protocolVersion: 5 }),
  'a lowered transportSize': () => ({ connection: { transportSize: 9900 } }),
})) {
  withMosquitto(`${name} is obeyed`, async (t) => {
    const broker = await service(t, startMosquitto({ config: ['max_packet_size 10000'] }))
    const options = { ...onBroker(broker), ...extra(broker) }
    const [hub, spoke] = [server(t, options), client(t, options)]
    spoke.on('disconnect', (_, error) => t.fail(error.message))
    await exchange(t, hub, spoke, 100)
  })
}

withMosquitto('an unstated limit that short pieces meet costs no message, near or far', async (t) => {
  const options = onBroker(await service(t, startMosquitto({ config: ['max_packet_size 50000'] })))
  const [hub, spoke] = [server(t, options), client(t, options)]
  await spoke.ready
  await spoke.put(Buffer.alloc(8 << 20, 7))
  t.true(Buffer.alloc(8 << 20, 7).equals((await hub.get()).data))
})

test('pieces shrink for a broker that hangs up only after reading a long one', async (t) => {
  let refused = 0
  const broker = await service(
    t,
    startAedes({
      authorizePublish: (_, { payload }, answer) =>
        answer(payload.length > 30_000 && ++refused ? new Error('no') : null),
    }),
  )
  const [hub, spoke] = [server(t, onBroker(broker)), client(t, onBroker(broker))]
  // Enough for more reconnections than the test allows, were the pieces to stay long.
  const message = Buffer.alloc(48 << 20, randomBytes(1001))
  await spoke.put(message)
  t.true(message.equals((await hub.get()).data as Buffer))
  t.true(refused > 0)
})

test('a second server on one prefix fails, and the first is told and goes on', async (t) => {
  const options = onBroker(await service(t, startBroker()))
  const [first, spoke] = [server(t, options), client(t, options)]
  await spoke.ready
  const warned = once(first, 'warning')
  await t.throwsAsync(server(t, options).get(), { code: 'LISTEN', message: /another server.*"jobs".*topicPrefix/ })
  t.like((await warned)[0], { code: 'LISTEN' })
  await exchange(t, first, spoke, 3)
})

test('of servers that start together, exactly one stays', async (t) => {
  const options = onBroker(await service(t, startBroker()))
  const servers = new Set(Array.from({ length: 4 }, () => server(t, options)))
  await new Promise<void>((resolve) => {
    for (const queue of servers)
      queue.get({ from: randomUUID() }).catch(() => servers.delete(queue) && servers.size === 1 && resolve())
  })
  await exchange(t, [...servers][0], client(t, options), 3)
})

test('a server that started while the first was stalled fails when that one wakes', async (t) => {
  const options = onBroker(await service(t, startBroker()))
  const first = peer(t, 'idle', { ...options, purpose: 'server' })
  await first.next()
  first.child.kill('SIGSTOP')
  const second = server(t, options)
  await second.ready
  first.child.kill('SIGCONT')
  await t.throwsAsync(second.get(), { code: 'LISTEN' })
})

test('a sender that ignores its window loses its link, and nobody else does', async (t) => {
  const broker = await service(t, startBroker())
  const held = randomUUID()
  const authenticate = (id: string) => id !== held || new Promise<boolean>(() => {})
  const hub = server(t, { ...onBroker(broker), authenticate })
  // The server stops reading this link while it waits for `authenticate`. More pieces follow the real client's hello.
  const pusher = await bystander(t, broker)
  const reset = new Promise<void>((resolve) => {
    let pushed = false
    pusher.on('message', (topic, piece) => {
      const { kind, nonce, number } = readHeader(piece)!
      if (kind === Kind.reset && topic.includes('s2c')) resolve()
      if (kind !== Kind.data || pushed) return
      pushed = true
      for (let n = 1; n <= 70; n++) pusher.publish(topic, controlPiece(Kind.data, nonce, { number: number + n }, 0n))
    })
  })
  await pusher.subscribeAsync(`jobs/+/${held}`)
  client(t, { ...onBroker(broker), id: held })
  await reset
  await exchange(t, hub, client(t, onBroker(broker)), 3)
})

test.serial('the error after connectTimeout says whether the broker or the server is missing', async (t) => {
  const session = { connectTimeout: 3000 }
  const nowhere = { ...onBroker({ port: await freePort() }), session }
  const alone = { ...onBroker(await service(t, startBroker())), session }
  await Promise.all([
    t.throwsAsync(server(t, nowhere).ready, { code: 'CONNECT', message: /MQTT broker.*ECONNREFUSED/ }),
    t.throwsAsync(client(t, nowhere).ready, { code: 'CONNECT', message: /MQTT broker.*ECONNREFUSED/ }),
    t.throwsAsync(client(t, alone).ready, { code: 'CONNECT', message: /no server answers.*topicPrefix/ }),
  ])
})

test('a port that is not a broker, and a version that the broker lacks, are named', async (t) => {
  const web = { port: await listening(t, http.createServer()) }
  const old = await service(t, startAedes())
  for (const [, create] of SIDES) {
    for (const options of [onBroker(web), onBroker(old, { protocolVersion: 5 })]) {
      await t.throwsAsync(create(t, options).ready, { code: 'PROTOCOL', message: /cannot speak MQTT/ })
    }
  }
})
