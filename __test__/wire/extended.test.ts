// Channels, room and draining on the wire, against frames that are written by hand.
import { once } from 'node:events'
import { createServer as listen } from 'node:net'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { ENGINES, read, site, tcpRig } from '../conformance/rig.ts'
import { range, until } from '../support/waiting.ts'
import { ack, batch, channelAck, chunk, CLIENT_ID, frame, hello, select, SERVER_ID, sideChunk, want } from './frames.ts'
import { RawPeer } from './raw-peer.ts'
import { replay } from './replay.ts'

const VECTORS = 'session-v1-extended.txt'
const connection = { messageSize: 1000, queueBytes: 4096 }
const text = (data) => Buffer.from(data).toString()
const wordsOf = (bytes: Buffer) =>
  range(bytes.length / 8 - 1).map((index) => Number(bytes.readBigUInt64BE(8 + 8 * index)))

async function greeted(t, options = {}, fields = { extended: true }, engine = 'native') {
  const server = await (await site(t, tcpRig(engine))).server({ serializer: bytes(), ...options })
  const peer = new RawPeer(t, server.address.port, hello(fields), ack(0))
  await peer.nextJson()
  return { server, peer, first: wordsOf(await peer.next()) }
}

for (const engine of ENGINES) {
  test(`${engine}: a server plays its part of the recorded session`, async (t) => {
    const server = await (await site(t, tcpRig(engine))).server({ id: SERVER_ID, serializer: bytes(), connection })
    const channel = server.channel('a', { queueSize: 2 })
    const drained = until(() => server.totals().received === 1).then(() => server.drain())
    await replay(t, new RawPeer(t, server.address.port), 'client', VECTORS)
    await drained
    t.is(text(channel.tryGet().data), 'hi')
  })

  test(`${engine}: a client plays its part of the recorded session`, async (t) => {
    const listener = listen().listen(0, '127.0.0.1')
    t.teardown(() => listener.close())
    await once(listener, 'listening')
    const options = { id: CLIENT_ID, name: 'worker', serializer: bytes(), connection, session: { reconnect: 'always' } }
    const client = (await site(t, tcpRig(engine))).client({ ...options, port: listener.address().port })
    const [put, left] = [client.channel('a').put(Buffer.from('hi')), once(client, 'leave')]
    const peer = new RawPeer(t, (await once(listener, 'connection'))[0])
    await replay(t, peer, 'server', VECTORS)
    t.deepEqual(await Promise.all([put, left]), [undefined, [SERVER_ID]])
  })

  test(`${engine}: long messages of two channels may interleave`, async (t) => {
    const { server, peer } = await greeted(t, {}, undefined, engine)
    peer.send(select(1, 'side'), select(0))
    await peer.next()
    const half = 'x'.repeat(40_000)
    peer.send(chunk(80_000, 0, half), select(1), sideChunk(4, 0, 'si'), select(0), chunk(80_000, 40_000, half))
    peer.send(select(1), sideChunk(4, 2, 'de'))
    t.deepEqual(
      [text((await server.get()).data), text((await server.channel('side').get()).data)],
      [half + half, 'side'],
    )
  })
}

const VIOLATIONS = {
  'a number that was never named': [[select(1)], /has not named/],
  'a number out of turn': [[select(2, 'a')], /malformed channel name or number/],
  'a name that is not UTF-8': [[select(1, Uint8Array.of(0xff))], /malformed channel name/],
  'a name with a control character': [[select(1, 'a\nb')], /malformed channel name/],
  'a name that is too long': [[select(1, 'n'.repeat(129))], /malformed channel name/],
  'too many names': [range(1024).map((index) => select(index + 1, `c${index}`)), /over 1024 channels/],
  'one name too many times': [range(1024).map((index) => select(index + 1, 'same')), /over 1024 channels/],
  "a channel's acknowledgement without its limits": [[select(1, 'a'), ack(0)], /malformed acknowledgement/],
  'a position that the channel never had': [[select(1, 'a'), channelAck(3)], /position that it cannot have/],
  'a side chunk past its message': [[sideChunk(1, 0, 'xx')], /does not fit/],
  'a request for more than messageSize': [[want(2 ** 31)], /past connection.messageSize/],
  'a message before the first acknowledgement': [[select(1, 'a'), batch('x')], /credit/],
}

for (const [title, [frames, reason]] of Object.entries(VIOLATIONS)) {
  test(`${title} ends that session only`, async (t) => {
    const { server, peer } = await greeted(t)
    peer.send(...frames)
    const [, error] = await once(server, 'leave')
    t.true(error.code === 'PROTOCOL' && reason.test(error.message), error.message)
    t.is(server.peers.length, 0)
  })
}

test('a channel that is not open takes 256 KiB', async (t) => {
  const { server, peer } = await greeted(t)
  peer.send(select(1, 'a'))
  t.deepEqual([await peer.next(), await peer.next()], [select(1, 'a'), channelAck(0, { bytes: 256 << 10 })])
  peer.send(...range(5).map(() => batch('x'.repeat(60_000))))
  t.regex((await once(server, 'leave'))[1].message, /more than its credit/)
  t.is((await server.channel('a').getMany()).length, 4)
})

test('a small budget is stated as room, grants a request, and is enforced', async (t) => {
  const { server, peer, first } = await greeted(t, { connection: { totalBytes: 100_000 } })
  t.deepEqual(first, [0, 0, 0, 50_000])
  peer.send(want(60_064))
  t.deepEqual(wordsOf(await peer.next()), [0, 0, 0, 60_064])
  peer.send(batch('x'.repeat(60_000)), batch('one too many'))
  t.regex((await once(server, 'leave'))[1].message, /more than its credit/)
  t.is((await server.getMany()).length, 1)
})

test('an older peer is held to the budget by the credit that it knows', async (t) => {
  const { first } = await greeted(t, { connection: { totalBytes: 100_000 } }, {})
  t.deepEqual(first, [0, 0, 2 ** 25 - 50_000])
})

test('channels fail towards an older peer, which is sent none of the new frames', async (t) => {
  const { server, peer } = await greeted(t, {}, {})
  await t.throwsAsync(server.channel('a').put(Buffer.from('no')), { code: 'UNSUPPORTED' })
  peer.send(select(1, 'skipped'), batch('plain'))
  t.deepEqual((await read(server, 1)).map(text), ['plain'])
  const drained = server.drain()
  const kinds = []
  while (kinds.at(-1) !== 10) kinds.push((await peer.next())[0])
  await drained
  t.deepEqual(new Set(kinds), new Set([6, 10]))
})

test('what a client queued on a channel fails when its server turns out to be older', async (t) => {
  const listener = listen().listen(0, '127.0.0.1')
  t.teardown(() => listener.close())
  await once(listener, 'listening')
  const client = (await site(t, tcpRig('native'))).client({ port: listener.address().port, serializer: bytes() })
  const put = client.channel('a').put(Buffer.from('no'))
  client.post(Buffer.from('plain'))
  const peer = new RawPeer(t, (await once(listener, 'connection'))[0])
  const { kind: _, extended: __, ...greeting } = await peer.nextJson()
  peer.send(frame(2, JSON.stringify({ ...greeting, id: SERVER_ID, session: 'a-token-of-the-server' })), ack(0))
  await t.throwsAsync(put, { code: 'UNSUPPORTED' })
  t.deepEqual([await peer.next(), await peer.next()], [ack(0), batch('plain')])
})
