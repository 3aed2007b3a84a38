// Each stranger loses its own connection and nothing else.
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { connect as connectTls } from 'node:tls'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { ENGINES, pair, site, tcpRig } from '../conformance/rig.ts'
import { start } from '../support/program.ts'
import { range, record, track, until } from '../support/waiting.ts'
import { ack, batch, chunk, CLIENT_ID, frame, hello, word } from '../wire/frames.ts'
import { RawPeer } from '../wire/raw-peer.ts'

const MiB = 1 << 20
const TERABYTE = 2 ** 40
const HTTP = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n'

/** What each sends, and what the server says of it. */
const BEFORE_HANDSHAKE = {
  'an HTTP request': [[HTTP], /HTTP/],
  'a header that claims a terabyte': [[word(1, TERABYTE)], /1099511627776 bytes/],
  'a hello that is not JSON': [[frame(1, '{"credentials":"hunter2')], /no valid JSON$/],
  'a hello without an ID': [[hello({ id: '../x' })], /no valid id/],
  'a welcome': [[frame(2, '{}')], /not a hello/],
  silence: [[], /no handshake/],
  'half a hello': [[hello().subarray(0, 30)], /no handshake/],
}
const AFTER_HANDSHAKE = {
  'a frame that claims a terabyte': [[word(4, TERABYTE)], /1099511627776 bytes/],
  'a chunk of a terabyte message': [[chunk(TERABYTE, 0, 'x')], /messageSize/],
  'a false acknowledgement': [[ack(5)], /false acknowledgement/],
  'more than its credit': [range(11).map(() => batch('x')), /credit/],
  'a long batch with a byte to spare': [[frame(4, batch(Buffer.alloc(40_000)).subarray(8), 'x')], /malformed batch/],
  'a batch that overruns itself': [[frame(4, Uint8Array.of(0, 9, 1))], /malformed batch/],
  'a chunk out of order': [[chunk(9, 5, 'text')], /out of order/],
  'a batch inside a message': [[chunk(9, 0, 'long'), batch('x')], /inside a message/],
  'an unknown frame': [[frame(99)], /unknown kind 99/],
}

for (const engine of ENGINES) {
  const rig = tcpRig(engine)
  const options = { serializer: bytes(), session: { keepAlive: 300 }, connection: { queueSize: 10 } }

  async function goesOn(t, server, client): Promise<void> {
    await client.put(Uint8Array.of(42))
    t.deepEqual([(await server.get({ from: client.id })).data, server.peers], [Uint8Array.of(42), [client.id]])
  }

  for (const [table, event, opening] of [
    [BEFORE_HANDSHAKE, 'warning', []],
    [AFTER_HANDSHAKE, 'leave', [hello()]],
  ]) {
    for (const [name, [frames, reason]] of Object.entries(table)) {
      test.serial(`${engine}: ${name}`, async (t) => {
        const { server, client } = await pair(t, rig, options)
        const told = once(server, event)
        await new RawPeer(t, server.address.port, ...opening, ...frames).closed
        t.regex((await told).at(-1).message, reason)
        await goesOn(t, server, client)
      })
    }
  }

  test.serial(`${engine}: TLS to a plain port`, async (t) => {
    const { server, client } = await pair(t, rig, options)
    const warned = once(server, 'warning')
    await new RawPeer(t, connectTls(server.address.port, '127.0.0.1')).closed
    t.is((await warned)[0].code, 'TLS')
    await goesOn(t, server, client)
  })

  for (const [name, frames] of Object.entries({ HTTP: [HTTP], 'a hello': [hello()], silence: [] })) {
    test.serial(`${engine}: ${name} in the plain to a TLS port`, async (t) => {
      const { server, client } = await pair(t, tcpRig(engine, engine, true), options)
      const warned = once(server, 'warning')
      await new RawPeer(t, server.address.port, ...frames).closed
      t.regex((await warned)[0].message, frames.length > 0 ? /does not speak TLS/ : /no handshake/)
      await goesOn(t, server, client)
    })
  }

  test.serial(`${engine}: a resume needs the session's secret`, async (t) => {
    const server = await (await site(t, rig)).server({ serializer: bytes() })
    const { port } = server.address
    const owner = new RawPeer(t, port, hello(), ack(0))
    const { session } = await owner.nextJson()
    const put = track(server.put(Uint8Array.of(1)))
    await until(async () => (await owner.next())[0] === 4)
    owner.socket.destroy()
    await once(server, 'disconnect')
    const claim = { session, received: 1, attempt: 2 }
    const forger = new RawPeer(t, port, hello({ ...claim, secret: 'a-secret-of-the-forger', resumeOnly: true }))
    t.like(await forger.nextJson(), { kind: 3, code: 'SESSION_LOST' })
    await new RawPeer(t, port, hello({ ...claim, attempt: 1 })).closed
    t.is(put.state, 'pending')
    t.like(await new RawPeer(t, port, hello(claim)).nextJson(), { kind: 2, session })
    await until(() => put.state === 'resolved')
    t.deepEqual(server.peers, [CLIENT_ID])
  })

  test.serial(
    `${engine}: a peer that asks for tiny pieces, and acknowledges none, is given a bounded number`,
    async (t) => {
      const server = await (await site(t, rig)).server({ serializer: bytes() })
      const peer = new RawPeer(t, server.address.port, hello({ messageSize: 1, split: true }), ack(0))
      await once(server, 'join')
      server.post(new Uint8Array(500_000))
      await until(() => server.stats()[CLIENT_ID].unacknowledged > 16_000)
      peer.send(batch('a round trip later'))
      await server.get()
      t.is(server.stats()[CLIENT_ID].unacknowledged, 16_385)
    },
  )

  test.serial(`${engine}: a crowd of silent links cannot lock a client out`, async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const warnings = record(server, 'warning')
    const silent = []
    for (const _ of range(1030)) {
      silent.push(new RawPeer(t, place.port))
      await once(silent.at(-1).socket, 'connect')
    }
    await Promise.all([place.client().put(1), silent[0].closed])
    t.regex(warnings[0][1].message, /1024 handshakes are pending/)
  })

  test.serial(`${engine}: declared lengths and ignored credit cost little memory`, async (t) => {
    const program = start(t, 'peers', 'deaf', {
      purpose: 'server',
      port: 0,
      engine,
      connection: { queueBytes: 4 * MiB },
    })
    const { port } = await program.report()
    const peak = async () => (program.tell(), (await program.report()).peak)
    const before = await peak()
    const declaring = range(20).map(
      () => new RawPeer(t, port, hello({ id: randomUUID() }), chunk(2 ** 30, 0, 'x'), frame(8)),
    )
    for (const peer of declaring) await until(async () => (await peer.next())[0] === 9)
    const flooder = new RawPeer(t, port, hello())
    const flood = batch(...range(60).map(() => new Uint8Array(60_000)))
    for (const _ of range(100)) flooder.socket.write(flood)
    await flooder.closed
    await (await site(t, rig)).client({ port }).put('a good client goes on')
    const growth = ((await peak()) - before) / MiB
    t.true(growth < 80, `${growth} MiB for 20 GiB declared and 360 MB sent`)
  })
}
