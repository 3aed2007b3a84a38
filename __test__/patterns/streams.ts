// What streams do on every backend.
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { buffer, text } from 'node:stream/consumers'
import { finished, pipeline } from 'node:stream/promises'
import test from 'ava'
import { acceptStreams, openStream } from '../../ts/patterns/index.ts'
import { pair, type Rig, site } from '../conformance/rig.ts'
import { pattern, range, same, track, until } from '../support/waiting.ts'
import { ALWAYS, bothWays, gate } from './support.ts'

const BYTES = pattern(3_000_000)
/** Pieces from one byte to more than a megabyte. */
const pieces = () =>
  Readable.from([0, 1, 100, 70_000, 1_500_000].map((at, index, all) => BYTES.subarray(at, all[index + 1])))

export function streams(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  bothWays(rig, 'a stream can be answered after its end', async (t, near, far) => {
    acceptStreams(far, 'size', async (stream, { peer, metadata }) => {
      const bytes = await buffer(stream)
      stream.end(`${peer} ${metadata.file} ${same(bytes, BYTES)}`)
    })
    const stream = openStream(near, 'size', { metadata: { file: 'a.bin' } })
    const closed = once(stream, 'close')
    await pipeline(pieces(), stream)
    t.is(await text(stream), `${near.id} a.bin true`)
    await closed
    await t.throwsAsync(finished(openStream(near, 'missing')), { code: 'NO_HANDLER' })
  })

  bothWays(rig, 'a stream that is not read holds back its writer, and no other', async (t, near, far) => {
    const go = gate()
    const read = gate()
    acceptStreams(far, 'stuck', (stream) => go.then(() => buffer(stream)).then(read.open))
    acceptStreams(far, 'echo', (stream) => stream.pipe(stream))
    const stuck = track(pipeline(pieces(), openStream(near, 'stuck')))
    t.true(same(await buffer(pieces().pipe(openStream(near, 'echo'))), BYTES))
    t.is(stuck.state, 'pending')
    go.open()
    t.true(same(await read, BYTES))
  })

  bothWays(rig, 'a stream that is destroyed fails on the other side', async (t, near, far) => {
    const outcomes = []
    acceptStreams(far, 'sink', (stream) => {
      stream.once('data', () => stream.write('got some'))
      return finished(stream).then(
        () => outcomes.push('ended'),
        (error) => outcomes.push(error),
      )
    })
    for (const [index, reason] of [undefined, Object.assign(new Error('disk full'), { code: 'ENOSPC' })].entries()) {
      const stream = openStream(near, 'sink').on('error', () => {})
      stream.write('half')
      await once(stream, 'data')
      stream.destroy(reason)
      await until(() => outcomes.length > index)
    }
    t.like(outcomes, [{ code: 'CLOSED' }, { code: 'REMOTE', cause: { message: 'disk full', code: 'ENOSPC' } }])
  })

  it('streams in both directions pass whole through cuts', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const proxy = await place.proxy()
    proxy.allowance = () => (proxy.cuts < 6 ? 1_200_007 : Infinity)
    const client = place.client({ port: proxy.port })
    acceptStreams(server, 'echo', (stream) => pipeline(stream, stream))
    const echoes = await Promise.all(range(2).map(() => buffer(pieces().pipe(openStream(client, 'echo')))))
    t.deepEqual([proxy.cuts, ...echoes.map((bytes) => same(bytes, BYTES))], [6, true, true])
  })

  it('a takeover cuts a stream short, and never ends it', async (t) => {
    const { server, client, place } = await pair(t, rig)
    const [started, outcome] = [gate(), gate()]
    acceptStreams(server, 'sink', (stream) => (started.open(), text(stream).then(outcome.open, outcome.open)))
    const stream = openStream(client, 'sink')
    stream.write('half')
    await started
    client.destroy()
    await t.throwsAsync(finished(stream), { code: 'CLOSED' })
    place.client({ id: client.id })
    t.like(await outcome, { code: 'SESSION_LOST' })
  })

  it('a drain lets an open stream finish, and the successor gets the next', async (t) => {
    const { server, client, place } = await pair(t, rig, {}, ALWAYS)
    const answer = (name) => async (stream) => void (stream.write('>'), stream.end(`${name} ${await text(stream)}`))
    acceptStreams(server, 'tag', answer('old'))
    const first = openStream(client, 'tag')
    await once(first, 'readable')
    const [drained] = [server.drain(), await once(client, 'draining')]
    const second = openStream(client, 'tag').end('two')
    acceptStreams(await place.server(), 'tag', answer('new'))
    t.is(await text(second), '>new two')
    t.is(await text(first.end('one')), '>old one')
    await drained
  })
}
