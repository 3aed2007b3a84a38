// Programs whose point is how, and whether, the process ends.
import { once } from 'node:events'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { report, run, usage } from './harness.mjs'

const load = () => import('net-queue')

async function connected(options) {
  const { createClient, createServer } = await load()
  const server = createServer({ ...options, port: 0 })
  await server.ready
  const client = createClient({ ...options, port: server.address.port })
  await client.ready
  return { server, client }
}

/** Short and long messages both ways, for ever. Calls `flowing` once they are. */
async function traffic(options, flowing) {
  const { server, client } = await connected(options)
  const sizes = [64, 64, 50_000, 3_000_000]
  for (const queue of [server, client]) {
    void (async () => {
      for (let index = 0; ; index++) if (!queue.post(new Uint8Array(sizes[index % 4]))) await queue.writable()
    })()
    void (async () => {
      for (let count = 0; await queue.get(); count++) if (count === 20 && queue === server) flowing()
    })()
  }
}

const scenarios = {
  async closed(options) {
    const { server, client } = await connected(options)
    await client.put(1)
    await Promise.all([client.close(), server.close()])
    await report(await usage())
  },

  async destroyed(options) {
    const { server, client } = await connected(options)
    server.destroy()
    await once(client, 'disconnect')
    client.destroy()
  },

  async unrefed(options) {
    const { server, client } = await connected(options)
    void server.unref().get()
    void client.unref().get()
  },

  async peerDown(options) {
    const { createClient } = await load()
    createClient(options).unref()
    createClient(options).destroy()
    await createClient(options).close()
    const stuck = createClient(options)
    stuck.post(1)
    await stuck.close({ timeout: 50 }).catch(({ code }) => report(code))
  },

  /** Only the open communicator can keep this process alive until the unref'd timer fires. */
  async open({ purpose, ...options }) {
    const { createCommunicator } = await load()
    const queue = createCommunicator({ purpose, ...options })
      .unref()
      .ref()
    setTimeout(() => report('alive').then(() => queue.destroy()), 300).unref()
  },

  async unseen(options) {
    const { createClient } = await load()
    const queue = createClient({ ...options, session: { connectTimeout: 50 } })
    queue.put('nobody awaits this')
  },

  async unseenClose(options) {
    const { createClient } = await load()
    const queue = createClient(options)
    queue.post('nobody awaits the close')
    queue.close({ timeout: 50 })
  },

  async seen(options) {
    const { createClient } = await load()
    await createClient({ ...options, session: { connectTimeout: 50 } })
      .put('awaited')
      .catch(() => {})
  },

  exit: (options) => traffic(options, () => process.exit(7)),

  /** The package is loaded in the workers only. */
  async terminate(options) {
    for (let round = 0; round < 6; round++) {
      const worker = new Worker(new URL(import.meta.url), { workerData: options })
      await once(worker, 'message')
      await worker.terminate()
    }
    await report(await usage())
  },

  async copying(options) {
    const { server, client } = await connected(options)
    const sent = [100, 400_000, 9_000_000].map((size) => Buffer.alloc(size, `${size}`))
    await Promise.all(sent.map((data) => client.put(data)))
    const received = await server.getMany()
    const equal = received.map(({ data }, index) => data.equals(sent[index]))
    const { buffer } = received[2].data
    // An external buffer would be copied, or refused.
    structuredClone(buffer, { transfer: [buffer] })
    const forwarded = server.put(received[1].data)
    try {
      structuredClone(received[1].data.buffer, { transfer: [received[1].data.buffer] })
    } catch {
      // Whether it throws or copies depends on the version of Node.
    }
    await forwarded
    const back = await client.get()
    equal.push(back.data.equals(sent[1]))
    back.release()
    await report({ equal, transferred: buffer.byteLength === 0, released: back.data.length === 0 })
    await Promise.all([client.close(), server.close()])
  },

  /** 3 GiB pass, and nothing is released. */
  async unreleased(options) {
    const { server, client } = await connected(options)
    const data = new Uint8Array(2 << 20)
    for (let count = 0; count < 1536; count++) await Promise.all([client.put(data), server.get()])
    await report(await usage())
    await Promise.all([client.close(), server.close()])
  },

  async huge({ size, ...options }) {
    const { server, client } = await connected({ ...options, connection: { messageSize: 2 * size } })
    const data = new Uint8Array(size)
    for (let at = 0; at < size; at += 1 << 24) data[at] = data[at + (1 << 24) - 1] = 1 + ((at >>> 24) % 255)
    await client.put(data)
    const message = await server.get()
    const equal =
      message.data.length === size &&
      [0, 1, 2, 3].every(
        (part) =>
          Buffer.compare(
            ...[data, message.data].map((bytes) => bytes.subarray((part * size) / 4, ((part + 1) * size) / 4)),
          ) === 0,
      )
    const { peak } = await usage()
    message.release()
    await report({ equal, peak, after: (await usage()).rss })
    await Promise.all([client.close(), server.close()])
  },
}

if (isMainThread) await run(scenarios)
else await traffic(workerData, () => parentPort.postMessage('flowing'))
