import { once } from 'node:events'
import { Readable, Writable } from 'node:stream'
import { buffer, text } from 'node:stream/consumers'
import { finished, pipeline } from 'node:stream/promises'
import test from 'ava'
import { bytes, json } from '../../ts/index.ts'
import { acceptStreams, openStream } from '../../ts/patterns/index.ts'
import { pair, site } from '../conformance/rig.ts'
import { pattern, range, record, same, track, until } from '../support/waiting.ts'
import { gate, TCP } from './support.ts'

const echo = (stream) => stream.on('error', () => {}).pipe(stream)

test.serial('an upload needs no end from its acceptor, and close waits for it', async (t) => {
  const { server, client } = await pair(t, TCP)
  const [started, received] = [gate(), []]
  const service = acceptStreams(
    server,
    '__proto__',
    async (stream) => (started.open(), received.push(await text(stream))),
  )
  const stream = openStream(client, '__proto__')
  stream.write('one ')
  await started
  const closed = track(service.close())
  await t.throwsAsync(finished(openStream(client, '__proto__')), { code: 'NO_HANDLER' })
  t.is(closed.state, 'pending')
  await Promise.all([once(stream.end('two'), 'close'), service.close()])
  t.deepEqual(received, ['one two'])
})

test.serial('what was sent up to its end stays readable after its sender has closed', async (t) => {
  const { server, client } = await pair(t, TCP)
  const warnings = [record(server, 'warning'), record(client, 'warning')]
  const accepted = gate()
  acceptStreams(server, 'file', (stream) => accepted.open([stream]))
  await pipeline(Readable.from([pattern(50_000)]), openStream(client, 'file'))
  await Promise.all([client.close(), once(server, 'leave')])
  const [stream] = await accepted
  const closed = once(stream, 'close')
  t.true(same(await buffer(stream), pattern(50_000)))
  await closed
  t.deepEqual(warnings, [[], []])
})

test.serial('a writer hears that its reader is gone, even after that has ended its own direction', async (t) => {
  const { server, client } = await pair(t, TCP)
  const outcome = gate()
  const endless = new Readable({
    read() {
      this.push(pattern(100_000))
    },
  })
  acceptStreams(server, 'download', (stream) => pipeline(endless, stream).catch(outcome.open))
  for await (const _ of openStream(client, 'download')
    .end()
    .on('error', () => {}))
    break
  t.regex((await outcome).code, /^(CLOSED|REMOTE)$/)
})

test.serial('a writer may reuse its buffer once it is called back', async (t) => {
  const { server, client } = await pair(t, TCP)
  const received = gate()
  acceptStreams(server, 'sink', (stream) => buffer(stream).then(received.open))
  const stream = openStream(client, 'sink')
  const expected = []
  for (const size of [10, 100_000, 3_000_000]) {
    const reused = Buffer.alloc(size)
    for (const round of range(4)) {
      await new Promise((resolve) => stream.write(reused.fill(round + 1), resolve))
      expected.push(Buffer.from(reused))
      reused.fill(0)
    }
  }
  stream.end()
  t.true(same(await received, Buffer.concat(expected)))
})

test.serial('a reader that stops holds no more than its window, whatever the size of the writes', async (t) => {
  const { server, client } = await pair(t, TCP)
  acceptStreams(server, 'stuck', (stream) => void stream.on('error', () => {}).pipe(new Writable({ write() {} })))
  acceptStreams(server, 'echo', echo)
  for (const size of [1, 1_000_000]) {
    let made = 0
    const source = new Readable({
      read() {
        this.push(new Uint8Array(size), void (made += size))
      },
    })
    source.pipe(openStream(client, 'stuck').on('error', () => {}))
    for (let before = -1; before !== made;) {
      before = made
      for (const _ of range(3)) await text(openStream(client, 'echo').end('ping'))
    }
    t.true(made < 6_000_000, `${made} bytes were taken`)
  }
})

test.serial('an acceptor that throws, bad metadata and an abort each fail one stream', async (t) => {
  const { server, client } = await pair(t, TCP, { serializer: json() }, { serializer: bytes() })
  const warned = once(server, 'warning')
  acceptStreams(server, 'picky', () => Promise.reject(new RangeError('no space')))
  acceptStreams(server, 'echo', echo)
  const { cause } = await t.throwsAsync(finished(openStream(client, 'picky')), { code: 'REMOTE' })
  t.like([cause, ...(await warned)], [{ name: 'RangeError', message: 'no space' }, { cause: { message: 'no space' } }])
  await t.throwsAsync(finished(openStream(client, 'echo', { metadata: 'text' })), { code: 'ENCODE' })
  await t.throwsAsync(finished(openStream(client, 'echo', { metadata: Uint8Array.of(1) })), { code: 'DECODE' })
  await t.throwsAsync(finished(openStream(client, 'echo', { to: client.id })), { code: 'PEER_GONE' })
  await t.throwsAsync(finished(openStream(client, 'echo', { signal: AbortSignal.abort() })), {
    name: 'AbortError',
    any: true,
  })
  await t.throwsAsync(finished(openStream(client, 'echo', { signal: AbortSignal.timeout(20) })), {
    name: 'TimeoutError',
    any: true,
  })
  t.is(await text(openStream(client, 'echo').end('fine')), 'fine')
  t.throws(() => openStream(client, 'echo', { timeout: 1 }), { message: /unknown option timeout/ })
  t.throws(() => acceptStreams(server, 'echo', echo), { message: /accepted already/ })
  t.throws(() => acceptStreams(server, 'other'), { message: /must be a function/ })
})

test.serial('a server opens to the client that accepts the name and has the fewest streams', async (t) => {
  const place = await site(t, TCP)
  const server = await place.server()
  await t.throwsAsync(finished(openStream(server, 'who')), { code: 'NO_HANDLER' })
  const clients = range(3).map(() => place.client())
  await Promise.all(clients.map(({ ready }) => ready))
  for (const client of clients.slice(1)) {
    acceptStreams(client, 'who', (stream) => text(stream).then(() => stream.end(client.id)))
    t.is(await text(openStream(server, 'who', { to: client.id }).end()), client.id)
  }
  const ids = await Promise.all(range(2).map(() => text(openStream(server, 'who').end())))
  t.deepEqual(ids.sort(), [clients[1].id, clients[2].id].sort())
})

test.serial("pieces fit a small messageSize, and a peer's 1 025th stream is refused to that peer alone", async (t) => {
  const { server, client, place } = await pair(t, TCP, { connection: { messageSize: 500 } })
  acceptStreams(server, 'echo', echo)
  t.true(same(await buffer(openStream(client, 'echo').end(pattern(300_000))), pattern(300_000)))
  const open = range(1024).map(() => openStream(client, 'echo').on('error', () => {}))
  await t.throwsAsync(finished(openStream(client, 'echo')), { code: 'QUEUE_FULL' })
  t.is(await text(openStream(place.client(), 'echo').end('other')), 'other')
  t.is(await text(open[0].end('first')), 'first')
  await until(() => text(openStream(client, 'echo').end('again')).catch(() => false))
})
