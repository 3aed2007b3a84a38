// What the shortcuts of the message path must not cost: memory, timers, or a link.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import test from 'ava'
import { bytes, structured } from '../../ts/index.ts'
import { resolveSettings } from '../../ts/queue/settings.ts'
import { chooseBackend } from '../../ts/queue/backend.ts'
import { ENGINES, pair, read, site, tcpRig } from '../conformance/rig.ts'
import { pattern, range, record, until } from '../support/waiting.ts'

const MiB = 2 ** 20

function block(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)
}

async function bufferBytes(): Promise<number> {
  // Buffers are freed behind the collection that finds them, and weak references last until the turn ends.
  for (const _ of range(3)) await nextTurn().then(() => globalThis.gc())
  return process.memoryUsage().arrayBuffers
}

async function audience(t, options: object[]) {
  const place = await site(t, tcpRig('native'))
  const server = await place.server()
  const clients = options.map((each) => place.client(each))
  await Promise.all(clients.map((client) => client.put(0)))
  return { server, clients }
}

test.serial('short broadcasts are held once, however many peers wait for them', async (t) => {
  const { server, clients } = await audience(t, Array(20).fill({}))
  for (const client of clients) client.disconnect()
  const before = await bufferBytes()
  for (const index of range(4096)) server.post(pattern(1024, index))
  const held = (await bufferBytes()) - before
  t.true(held < 8 * MiB, `${held}`)
  clients[19].reconnect()
  t.deepEqual((await read(clients[19], 4096))[4095], pattern(1024, 4095))
})

test.serial('a run of broadcasts meets the limits of each peer where single messages would', async (t) => {
  const place = await site(t, tcpRig('native'))
  const server = await place.server({ serializer: bytes(), connection: { sendBytes: 100_000 } })
  const clients = range(2).map(() => place.client({ serializer: bytes() }))
  await Promise.all(clients.map((client) => client.put(pattern(1))))
  const lost = record(server, 'lost')
  const run = (options?) => range(1000).map((index) => server.post(pattern(100, index), options))
  const answers = run()
  const kept = server.stats()[clients[0].id].unacknowledged
  await t.throwsAsync(server.flush(), { code: 'QUEUE_FULL' })
  const expected = range(kept).map((index) => pattern(100, index))
  for (const client of clients) t.deepEqual(await read(client, kept), expected)
  t.is(
    lost.reduce((sum, [, { count }]) => sum + count, 0),
    2 * (1000 - kept),
  )
  t.deepEqual(run({ to: clients[0].id }), answers)
  t.is(server.stats()[clients[0].id].unacknowledged, kept)
})

test.serial('a peer that is away, and refuses most broadcasts, keeps no memory alive for those', async (t) => {
  const { server, clients } = await audience(t, [{}, { connection: { messageSize: 100 } }])
  const [reader, absent] = clients
  absent.disconnect()
  const large = pattern(60_000)
  const before = await bufferBytes()
  for (const index of range(200)) {
    for (const data of [index, large, large, large, large]) server.post(data)
    await read(reader, 5)
  }
  const held = (await bufferBytes()) - before
  t.true(held < 8 * MiB, `${held}`)
  absent.reconnect()
  t.deepEqual(await read(absent, 200), range(200))
})

test.serial('a loop of gets that turns slow lets timers run within a few calls', async (t) => {
  const { server, client } = await pair(t, tcpRig('native'))
  for (const index of range(50_000)) client.post(index)
  await client.flush()
  for (const _ of range(40_000)) await server.get()
  let turned = false
  let calls = 0
  setImmediate(() => (turned = true))
  // oxlint-disable-next-line no-unmodified-loop-condition -- the event loop changes it
  for (; !turned; calls++) await server.get().then(() => block(3))
  t.true(calls <= 6, `${calls}`)
})

test.serial('ts: a reader that keeps up gets one batch at a time from many busy peers', async (t) => {
  const place = await site(t, tcpRig('ts'))
  const server = await place.server()
  const clients = range(40).map(() => place.client())
  await Promise.all(clients.map((client) => client.ready))
  for (const client of clients) for (const index of range(100)) client.post(index)
  let longest = 0
  for (let left = 4000; left > 0; block(1)) {
    const first = await server.getMany({ max: 1 })
    const rest = await server.getMany()
    left -= first.length + rest.length
    longest = Math.max(longest, rest.length)
  }
  t.true(longest <= 200, `${longest}`)
})

for (const engine of ENGINES) {
  test.serial(`${engine}: flush starts a long batch on its way before the turn ends`, async (t) => {
    const { client } = await pair(t, tcpRig(engine))
    await client.put(0)
    const bytesOut = () => Object.values(client.stats())[0].bytesOut
    const before = bytesOut()
    for (const _ of range(100)) client.post(pattern(1000))
    const flushed = client.flush()
    t.true(bytesOut() - before > 100_000)
    await flushed
  })

  test.serial(`${engine}: a put can be withdrawn in its turn, even after a flush`, async (t) => {
    const { server, client } = await pair(t, tcpRig(engine))
    await client.put('first')
    for (const size of [40_000, 100_000]) {
      const controller = new AbortController()
      const put = client.put(pattern(size), { signal: controller.signal })
      const flushed = client.flush()
      controller.abort()
      await t.throwsAsync(put, { name: 'AbortError', any: true })
      await flushed
    }
    await client.put('last')
    t.deepEqual(await read(server, 2), ['first', 'last'])
  })

  test.serial(`${engine}: the Python wire sends more entries in one turn than may be under way`, async (t) => {
    const { client } = await pair(t, tcpRig(engine), { wire: 'python', serializer: bytes() })
    const puts = range(20_000).map(() => client.put(Uint8Array.of(1), { signal: new AbortController().signal }))
    await t.notThrowsAsync(Promise.all(puts))
  })

  test.serial(`${engine}: a reader that is far behind its link does not take the peer for silent`, async (t) => {
    const options = { session: { keepAlive: 100 }, connection: { queueBytes: 256 * MiB } }
    const { server, client } = await pair(t, tcpRig(engine), options)
    const drops = [server, client].map((queue) => record(queue, 'disconnect'))
    const data = pattern(200)
    for (const _ of range(200_000)) client.post(data)
    let count = 0
    for (let round = 0; count < 200_000; round++) {
      count += (await server.getMany()).length
      if (round >= 30 && round < 42) block(110)
    }
    t.deepEqual(drops.flat(), [])
  })

  test.serial(`${engine}: short frames count as written only once a full socket has taken them`, async (t) => {
    const peer = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1')
    await once(peer, 'listening')
    const settings = resolveSettings({ purpose: 'client', engine, port: peer.address().port })
    const [{ transport }] = chooseBackend([settings]).open({})
    const [link, [socket]] = await Promise.all([
      transport.connect(new AbortController().signal),
      once(peer, 'connection'),
    ])
    t.teardown(() => (socket.destroy(), peer.close(), transport.close(true)))
    const part = pattern(4000)
    // More than the kernel buffers for a connection that nobody reads.
    for (const _ of range(16_000)) {
      link.send(4, [part])
      link.flush()
    }
    t.true(link.written < link.queued)
    if (engine === 'native') t.true(link.written <= link.sent && link.sent < link.queued)
    let received = 0
    socket.on('data', (data) => (received += data.length)).resume()
    await until(() => link.written === link.queued && received === link.queued)
    t.deepEqual([received, link.sent ?? link.written], [16_000 * 4008, 16_000 * 4008])
  })
}

test.serial('a run of messages to one peer takes in none for another, and none after close', async (t) => {
  const place = await site(t, tcpRig('native'))
  const server = await place.server()
  const clients = [place.client()]
  const run = (options?) => range(10).forEach(() => server.post('run', options))
  const runs = (count: number) => Array(10 * count).fill('run')
  await clients[0].put(0)
  run()
  clients.push(place.client())
  await clients[1].put(0)
  const [first, second] = clients.map(({ id }) => ({ to: id }))
  run(first)
  server.post('two', second)
  run(first)
  server.post('all')
  run(first)
  const closed = server.close()
  t.throws(() => server.post('run', first), { code: 'CLOSED' })
  t.deepEqual(await read(clients[0], 41), [...runs(3), 'all', ...runs(1)])
  t.deepEqual(await read(clients[1], 2), ['two', 'all'])
  await Promise.all([closed, ...clients.map((client) => client.close())])
})

test.serial('a run of messages keeps its order and its promises among other kinds', async (t) => {
  const place = await site(t, tcpRig('native'))
  const server = await place.server()
  const client = place.client()
  const sent = range(10).map(() => 'early')
  for (const data of sent) client.post(data)
  await t.throwsAsync(client.put('early', { to: '' }), { code: 'PEER_GONE' })
  await client.ready
  const nested = {
    get value() {
      client.post('inner')
      return 'outer'
    },
  }
  const puts = []
  for (const odd of [
    nested,
    'ü',
    'a longer string',
    Buffer.alloc(0),
    pattern(3),
    Buffer.from('abc'),
    Int8Array.of(1),
  ]) {
    for (const _ of range(5)) client.post('plain')
    puts.push(client.put('first'), client.put('plain'), client.put(odd), client.put('plain'))
    sent.push(
      ...Array(5).fill('plain'),
      'first',
      'plain',
      ...(odd === nested ? ['inner', { value: 'outer' }] : [odd]),
      'plain',
    )
  }
  await Promise.all(puts)
  t.deepEqual(await read(server, sent.length), sent)
})

test.serial('in a run of messages, a subclass of Uint8Array may throw or send when it is measured', async (t) => {
  for (const serializer of [bytes(), structured()]) {
    const { server, client } = await pair(t, tcpRig('native'), { serializer })
    const run = () => range(5).map(() => client.put(Uint8Array.of(1, 1)))
    const measured = (effect: () => void) =>
      new (class extends Uint8Array {
        get length() {
          effect()
          return 2
        }
      })([3, 3])
    await client.put(Uint8Array.of(0))
    run()
    const refused = client.put(measured(() => JSON.parse('{')))
    await t.throwsAsync(refused, { code: 'ENCODE' })
    run()
    const inner = [Uint8Array.of(2, 2)]
    const outer = client.put(measured(() => inner.splice(0).forEach((data) => client.post(data))))
    await outer.catch(() => {})
    t.deepEqual(
      (await read(server, 12)).map((data) => data[0]),
      [0, ...Array(10).fill(1), 2],
    )
  }
})

test.serial('two loops over one queue see its messages in order', async (t) => {
  const { server, client } = await pair(t, tcpRig('native'))
  for (const first of [0, 3, 6]) await Promise.all(range(3).map((index) => client.put(first + index)))
  const seen = []
  const loop = async () => {
    for await (const { data } of server) seen.push(data)
  }
  await Promise.all([loop(), loop(), server.close(), client.close()])
  t.deepEqual(seen, range(9))
})
