// Programs that do to messages all that an application may. Each exits with 0 only if no byte was wrong.
import assert from 'node:assert/strict'
import { randomFill } from 'node:crypto'
import { once } from 'node:events'
import { readFile, writeFile } from 'node:fs/promises'
import net from 'node:net'
import { join } from 'node:path'
import { buffer as readAll } from 'node:stream/consumers'
import { setImmediate as turn } from 'node:timers/promises'
import { promisify } from 'node:util'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { gunzip, gzip } from 'node:zlib'
import { bytes, createClient, createServer } from 'net-queue'
import { run, usage } from './harness.mjs'

const MiB = 1 << 20
const SIZES = [40, 300, 5000, 40_000, 100_000, MiB, MiB, 2 * MiB + 1]
/** Each peer sends one of these bytes and no other. */
const TAGS = [0xa1, 0xa2, 0xa3]
const PASSWORD = 'correct horse battery staple'

function seeded(seed) {
  return (choices) => choices[((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 16) % choices.length]
}

async function connected(engine, count = 1) {
  const options = { engine, serializer: bytes(), connection: { queueBytes: 4 * MiB } }
  const server = createServer({ ...options, port: 0, authenticate: () => true }).on('lost', () => {})
  await server.ready
  const clients = Array.from({ length: count }, () =>
    createClient({ ...options, port: server.address.port, credentials: PASSWORD }).on('lost', () => {}),
  )
  await Promise.all(clients.map((client) => client.ready))
  return { server, clients }
}

/** Collects garbage and lets finalizers run, so that a block which could be reused is. */
async function collect() {
  globalThis.gc({ type: 'minor' })
  for (let round = 0; round < 3; round++) await turn()
}

/** A socket whose other end reads nothing until `read` is called. */
async function stalledSocket() {
  const listener = net.createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  const socket = net.connect(listener.address().port, '127.0.0.1')
  const [[reader]] = await Promise.all([once(listener, 'connection'), once(socket, 'connect')])
  listener.close()
  return { socket, read: () => (socket.end(), readAll(reader)) }
}

/** Three peers flood a server, which starts something on each message and releases it at once. */
async function mix({ engine, seed, count, folder }, halfway = () => {}) {
  const pick = seeded(seed)
  const { server, clients } = await connected(engine, TAGS.length)
  const sources = TAGS.map((tag) => Buffer.alloc(Math.max(...SIZES), tag))
  for (const [index, client] of clients.entries()) {
    const size = seeded(seed + index)
    const ignoreClose = (error) => assert.equal(error.code, 'CLOSED')
    ;(async () => {
      for (;;) await client.put(sources[index].subarray(0, size(SIZES)))
    })().catch(ignoreClose)
    ;(async () => {
      for await (const { data } of client) assert(sources[index].subarray(0, data.length).equals(data), 'echo')
    })().catch(ignoreClose)
  }
  const { socket, read } = await stalledSocket()
  const written = []
  const readers = {
    socket: (data, expected) => void (socket.write(data), written.push(expected)),
    async file(data, expected, { index }) {
      const path = join(folder, `${engine}-${seed}-${index % 64}`)
      await writeFile(path, data)
      assert(expected.equals(await readFile(path)), 'file')
    },
    async zlib(data, expected) {
      const stored = await promisify(gzip)(data, { level: 0, chunkSize: 64 * 1024 })
      assert(expected.equals(await promisify(gunzip)(stored)), 'zlib')
    },
    // This one writes, so it would spoil whichever message had the block next.
    crypto: (data) => (data.buffer.byteLength === data.length ? promisify(randomFill)(data) : undefined),
    echo: (data, _, { peer }) => server.put(data, { to: peer }),
    transfer(data, expected) {
      if (data.buffer.byteLength !== data.length) return
      let moved = data
      try {
        moved = structuredClone(data, { transfer: [data.buffer] })
      } catch {
        // Whether an untransferable buffer is copied or refused depends on the version of Node.
      }
      return collect().then(() => assert(expected.equals(moved), 'transfer'))
    },
    keep: (data, expected) => collect().then(() => assert(expected.equals(data), 'kept')),
  }
  const pending = []
  for (let index = 0; index < count; index++) {
    if (index === count >> 1) halfway()
    const message = await server.get()
    const { data, peer } = message
    const own = clients.findIndex(({ id }) => id === peer)
    const expected = sources[own].subarray(0, data.length)
    assert(expected.equals(data), 'received')
    for (const foreign of [
      PASSWORD,
      ...sources.filter((_, at) => at !== own).map((source) => source.subarray(0, 16)),
    ]) {
      assert(!Buffer.from(data.buffer).includes(foreign), 'a foreign byte')
    }
    const name = pick(Object.keys(readers))
    if (name !== 'socket' || written.length < 64) pending.push(readers[name](data, expected, { index, peer }))
    message.release()
    if (index % 32 === 31) await Promise.all(pending.splice(0))
  }
  await Promise.all(pending)
  // Under traffic, and while the socket still reads their blocks.
  await Promise.all([server, ...clients].map((queue) => (pick([0, 1]) ? queue.destroy() : close(queue))))
  globalThis.gc()
  await collect()
  assert(Buffer.concat(written).equals(await read()), 'socket')
}

const close = (queue) => queue.close({ timeout: 20 }).catch((error) => assert.equal(error.code, 'CLOSED'))

const scenarios = {
  /** The mix on this thread, beside workers that are terminated in the middle of theirs. */
  async stress({ rounds, ...options }) {
    for (let round = 0; round < rounds; round++) {
      const seed = options.seed + 100 * round
      const worker = new Worker(new URL(import.meta.url), { workerData: { ...options, seed: seed + 50 } })
      await Promise.all([mix({ ...options, seed }), once(worker, 'message').then(() => worker.terminate())])
    }
  },

  async wasm({ engine }) {
    const { server, clients } = await connected(engine)
    const heap = new WebAssembly.Memory({ initial: 256 })
    const put = clients[0].put(new Uint8Array(heap.buffer).fill(7))
    heap.grow(1)
    await put
    assert(Buffer.alloc(16 * MiB, 7).equals((await server.get()).data))
    await Promise.all([clients[0].close(), server.close()])
  },

  /** The thread ends while it holds a received batch that it has sent on in place. */
  async forwardedBatch({ engine }) {
    const { server, clients } = await connected(engine)
    await clients[0].put(new Uint8Array(MiB))
    for (let count = 0; count < 100; count++) clients[0].post(new Uint8Array(5000))
    await clients[0].flush()
    globalThis.kept = new Uint8Array((await server.getMany())[50].data.buffer)
    await server.put(globalThis.kept)
    await Promise.all([clients[0].close(), server.close()])
  },

  /** The application detaches a block that a socket is still reading, and drops the new owner. */
  async detachedUnderSocket({ engine }) {
    const { server, clients } = await connected(engine)
    const { socket, read } = await stalledSocket()
    const pass = (tag) => clients[0].put(Buffer.alloc(16 * MiB, tag)).then(() => server.get())
    const { data } = await pass('A')
    socket.write(data)
    if (data.buffer.transfer) data.buffer.transfer(0)
    else void new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(data) })
    assert.equal(data.length, 0)
    await usage()
    await pass('B')
    assert(Buffer.alloc(16 * MiB, 'A').equals(await read()))
    await Promise.all([clients[0].close(), server.close()])
  },

  /** The application takes a buffer's memory away, and has it freed and reused, while its socket is full. */
  async detachedUnderPut({ engine }) {
    const options = { engine, serializer: bytes() }
    const server = createServer({ ...options, port: 0 })
    await server.ready
    const proxy = net.createServer().listen(0, '127.0.0.1')
    await once(proxy, 'listening')
    const client = createClient({ ...options, port: proxy.address().port }).on('lost', () => {})
    const [near] = await once(proxy, 'connection')
    const far = net.connect(server.address.port, '127.0.0.1')
    near.pipe(far).pipe(near)
    for (const socket of [near, far]) socket.on('error', () => {})
    await client.ready
    near.pause()
    const sources = Array.from({ length: 200 }, () => Buffer.alloc(100_000, 'A'))
    const puts = Promise.allSettled(sources.map((source) => client.put(source)))
    await usage()
    for (const [index, source] of sources.entries()) {
      try {
        if (source.buffer.transfer && index % 2) ArrayBuffer.prototype.transfer.call(source.buffer)
        else void new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(source) })
      } catch {
        // Node 24 refuses.
      }
    }
    await usage()
    globalThis.kept = Array.from({ length: 400 }, () => Buffer.alloc(100_000, 'B'))
    near.resume()
    proxy.on('connection', (socket) => socket.pipe(net.connect(server.address.port, '127.0.0.1')).pipe(socket))
    const resolved = (await puts).filter(({ status }) => status === 'fulfilled').length
    const messages = await server.getMany()
    assert(messages.length >= resolved)
    for (const { data } of messages) assert(Buffer.alloc(100_000, 'A').equals(data), 'bytes that were never put')
    process.exit()
  },

  /** Whatever keeps a sent buffer's memory alive goes with the buffer. */
  async sentAndFreed({ engine }) {
    const { server, clients } = await connected(engine)
    const send = async (count) => {
      while (count-- > 0) await clients[0].put(Buffer.alloc(4 * MiB, 1)).then(() => server.get())
      await usage()
      return process.memoryUsage().arrayBuffers
    }
    const growth = -(await send(1)) + (await send(32))
    assert(growth < 32 * MiB, `${growth / MiB} MiB`)
    await Promise.all([clients[0].close(), server.close()])
  },

  /** One message outlives each engine, whose pool was full. */
  async outlived({ engine }) {
    const source = Buffer.alloc(2 * MiB, 1)
    async function serve() {
      const { server, clients } = await connected(engine)
      const pass = (data) => clients[0].put(data).then(() => server.get())
      const held = [await pass(source.subarray(0, 40_000))]
      while (held.length < 32) held.push(await pass(source))
      await Promise.all([clients[0].close(), server.close()])
      return held[0]
    }
    const before = (await usage()).rss
    const kept = [await serve(), await serve()]
    const growth = (await usage()).rss - before
    assert(growth < 48 * MiB, `${growth / MiB} MiB for ${kept.length} messages`)
  },
}

if (isMainThread) await run(scenarios)
else await mix(workerData, () => parentPort.postMessage('halfway'))
