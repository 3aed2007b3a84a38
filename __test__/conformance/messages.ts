import { once } from 'node:events'
import test from 'ava'
import { bytes, json, Stream, stream } from '../../ts/index.ts'
import { pattern, range, record, same, track, until } from '../support/waiting.ts'
import { pair, read, type Rig } from './rig.ts'

const KiB = 1024
/** Pins, slabs, peeks, blocks, batches, flushes, inline writes, each backend's transport size, and huge pages. */
const BOUNDARIES = [1, 4, 8, 32, 64, 128, 256, 320, 512, 1024, 2048, 4096].map((size) => size * KiB)
const SIZES = [
  ...range(26),
  63,
  64,
  65,
  255,
  256,
  ...BOUNDARIES.flatMap((size) => [-24, -2, -1, 0, 1].map((off) => size + off)),
]

export function messages(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('a server and a client greet each other', async (t) => {
    const { server, client } = await pair(t, rig)
    await client.put('Hello, Server!')
    const { peer, data } = await server.get()
    t.deepEqual([peer, data], [client.id, 'Hello, Server!'])
    await server.put('Hello, Client!', { to: peer })
    t.deepEqual({ ...(await client.get()) }, { peer: server.id, data: 'Hello, Client!' })
  })

  it('every size from 0 across each internal boundary goes there and back', async (t) => {
    const { server, client } = await pair(t, rig, { serializer: bytes() })
    void (async () => {
      for await (const { data } of server) server.post(data)
    })()
    const sent = SIZES.map((size, index) => pattern(size, index))
    for (const message of sent) client.post(message)
    for (const message of sent) t.true(same((await client.get()).data, message), `${message.length} bytes`)
  })

  for (const putMerge of [true, false]) {
    for (const getMerge of [true, false]) {
      it(`putMerge ${putMerge} with getMerge ${getMerge}`, async (t) => {
        const connection = { putMerge, getMerge, efficientSize: 1000, transportSize: 40_000 }
        const { server, client } = await pair(t, rig, { serializer: stream(), connection })
        const shapes = [[], [1], [10, 20, 30], [999, 1000, 1001], [5, 200_000, 5, 0, 50_000], range(300)]
        const sent = shapes.map((sizes) => new Stream(sizes.map((size, index) => pattern(size, index))))
        await Promise.all(sent.map((message) => client.put(message)))
        const received = await read(server, sent.length)
        t.is(received[4].nchunks === 1, getMerge)
        for (const [index, message] of sent.entries()) t.true(same(received[index].toBytes(), message.toBytes()))
      })
    }
  }

  it('the smallest transportSize carries everything', async (t) => {
    const { server, client } = await pair(t, rig, { serializer: bytes(), connection: { transportSize: 64 } })
    const sent = [...range(140), 70_000].map((size) => pattern(size, size))
    for (const message of sent) client.post(message)
    t.deepEqual(await read(server, sent.length), sent)
  })

  it('several large typed arrays arrive aligned and equal', async (t) => {
    const { server, client } = await pair(t, rig)
    const model = {
      name: 'odd',
      mask: pattern(100_001),
      weights: Float32Array.from({ length: 700_000 }, Math.random),
      bias: Float64Array.from({ length: 90_000 }, Math.random),
    }
    await client.put(model)
    const { data } = await server.get()
    t.true(data.weights instanceof Float32Array && data.bias instanceof Float64Array)
    t.true(same(data.mask, model.mask) && same(data.weights, model.weights) && same(data.bias, model.bias))
  })

  it('what the application holds never changes, until it releases it', async (t) => {
    const { server, client } = await pair(t, rig)
    const sizes = [100, 20_000, 300_000]
    for (const size of sizes) client.post(pattern(size))
    const held = [await server.get(), await server.get(), await server.get()]
    for (const round of range(30)) {
      await client.put(pattern(sizes[round % 3], round + 1))
      ;(await server.get()).release()
    }
    for (const [index, size] of sizes.entries()) t.true(same(held[index].data, pattern(size)))
    held[2].release()
    held[2].release()
    t.is(held[2].data.length, 0)
  })

  it('a message released while it is being sent on arrives whole', async (t) => {
    const { server, client } = await pair(t, rig)
    for (const round of range(6)) client.post(pattern(1_000_000, round))
    for (const _ of range(6)) {
      using message = await server.get()
      server.post(message.data)
    }
    for (const round of range(6)) t.true(same((await client.get()).data, pattern(1_000_000, round)))
  })

  it('a buffer cannot be transferred or shrunk from under a put', async (t) => {
    const { server, client } = await pair(t, rig)
    const fixed = pattern(2_000_000)
    const resizable = new Uint8Array(new ArrayBuffer(2_000_000, { maxByteLength: 2_000_000 }))
    resizable.set(fixed)
    const puts = [client.put(fixed), client.put(resizable)]
    for (const attack of [
      () => structuredClone(fixed.buffer, { transfer: [fixed.buffer] }),
      () => fixed.buffer.transfer(),
      () => resizable.buffer.resize(0),
    ]) {
      try {
        attack()
      } catch {
        // Whether it throws or copies depends on the version of Node.
      }
    }
    await Promise.all(puts)
    for (const data of await read(server, 2)) t.true(same(data, pattern(2_000_000)))
  })

  it('overlapping puts and gets queue in order', async (t) => {
    const { server, client } = await pair(t, rig)
    const gets = range(3000).map(() => server.get())
    await Promise.all(range(3000).map((index) => client.put(index)))
    t.deepEqual(
      (await Promise.all(gets)).map(({ data }) => data),
      range(3000),
    )
  })

  it('getMany, tryGet and the iterator share one queue, and break loses nothing', async (t) => {
    const { server, client } = await pair(t, rig)
    t.is(server.tryGet(), undefined)
    for (const index of range(10)) client.post(index)
    await client.flush()
    t.is(server.tryGet().data, 0)
    t.deepEqual(
      (await server.getMany({ max: 3 })).map(({ data }) => data),
      [1, 2, 3],
    )
    for await (const { data } of server) if (data === 5) break
    t.deepEqual(
      (await server.getMany()).map(({ data }) => data),
      [6, 7, 8, 9],
    )
  })

  it('a value that cannot be serialized fails alone', async (t) => {
    const { server, client } = await pair(t, rig)
    client.post('before')
    await t.throwsAsync(client.put({ callback() {} }), { code: 'ENCODE', message: /callback/ })
    t.throws(() => client.post(Symbol('no')), { code: 'ENCODE', message: /symbol/i })
    await client.put('after')
    t.deepEqual(await read(server, 2), ['before', 'after'])
  })

  it('a serializer may itself send', async (t) => {
    const { server, client } = await pair(t, rig, { serializer: json() })
    await client.put({ first: 'a'.repeat(50), second: { toJSON: () => (client.post('inner'), 2) } })
    t.deepEqual(await read(server, 2), ['inner', { first: 'a'.repeat(50), second: 2 }])
  })

  it('an undecodable message fails one get, and the other calls skip it', async (t) => {
    const { server, client } = await pair(t, rig, { serializer: json() }, { serializer: bytes() })
    const warnings = record(server, 'warning')
    for (const text of ['{', '1', '{', '2', '{'.repeat(100_000), '3']) client.post(Buffer.from(text))
    await client.flush()
    t.is((await t.throwsAsync(server.get(), { code: 'DECODE' })).peer, client.id)
    t.deepEqual(await read(server, 2), [1, 2])
    t.is((await server[Symbol.asyncIterator]().next()).value.data, 3)
    t.deepEqual(
      warnings.map(([, { code }]) => code),
      ['DECODE', 'DECODE'],
    )
  })

  it('the iterator skips undecodable messages inside a batch', async (t) => {
    const { server, client } = await pair(t, rig, { serializer: json() }, { serializer: bytes() })
    const warnings = record(server, 'warning')
    for (const text of ['1', '{', '{', '2', '{', '3', '4']) client.post(Buffer.from(text))
    await client.flush()
    const values = []
    for await (const { data } of server) if (values.push(data) === 3) break
    t.deepEqual([values, warnings.length, server.tryGet().data], [[1, 2, 3], 3, 4])
  })

  it('a message past messageSize is refused at the sender, before or after the handshake', async (t) => {
    const { server, place } = await pair(t, rig, { serializer: bytes(), connection: { messageSize: 100 } })
    const client = place.client({ serializer: bytes() })
    const lost = once(client, 'lost')
    for (const size of [1, 101, 2]) client.post(pattern(size))
    const innocent = client.put(pattern(3))
    const early = client.put(pattern(200_000))
    await t.throwsAsync(client.flush(), { code: 'TOO_LARGE' })
    await t.throwsAsync(early, { code: 'TOO_LARGE', message: /connection\.messageSize/ })
    t.like((await lost)[0], { peer: server.id, count: 1 })
    await t.throwsAsync(client.put(pattern(101)), { code: 'TOO_LARGE' })
    await Promise.all([innocent, client.put(pattern(100))])
    await client.flush()
    t.deepEqual(
      (await read(server, 4)).map(({ length }) => length),
      [1, 2, 3, 100],
    )
  })

  it("a restarted client's message is not taken for the end of the earlier one's pieces", async (t) => {
    const connection = { messageSize: 100, oversize: 'split', queueSize: 2 }
    const { server, client, place } = await pair(t, rig, { serializer: bytes(), connection }, { serializer: bytes() })
    client.post(pattern(1000))
    await until(() => server.stats()[client.id].unread === 2)
    client.destroy()
    const lost = once(server, 'lost')
    place.client({ id: client.id, serializer: bytes() }).post(pattern(5))
    t.like((await lost)[0], { peer: client.id, count: 1 })
    t.true((await server.get()).more && (await server.get()).more)
    await t.throwsAsync(server.get(), { code: 'SESSION_LOST', message: /pieces/ })
    t.is((await server.get()).data.length, 5)
  })

  for (const messageSize of [100, 100_000]) {
    it(`oversize 'split' delivers pieces of ${messageSize} bytes`, async (t) => {
      const connection = { messageSize, oversize: 'split', queueSize: 2 }
      const { server, client } = await pair(t, rig, { serializer: bytes(), connection }, { serializer: bytes() })
      const whole = pattern(messageSize * 4.5)
      client.post(pattern(3))
      const put = track(client.put(whole))
      client.post(pattern(messageSize))
      const pieces = []
      for (const _ of range(3)) pieces.push(await server.get())
      t.is(put.state, 'pending')
      for (const _ of range(4)) pieces.push(await server.get())
      t.deepEqual(
        pieces.map(({ more }) => more === true),
        [false, true, true, true, true, false, false],
      )
      t.true(pieces.every(({ data }) => data.length <= messageSize))
      t.true(same(Buffer.concat(pieces.slice(1, 6).map(({ data }) => data)), whole))
      await client.flush()
      t.is(put.state, 'resolved')
    })
  }
}
