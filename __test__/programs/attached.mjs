// Workers share a server's messages, on any runtime. It exits with 0 only if all of them came back.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { createClient, createServer } from 'net-queue'
import { attach } from 'net-queue/threads'

if (isMainThread) {
  const server = createServer({ port: 0 })
  await server.ready
  const client = createClient({ port: server.address.port })
  const start = (role) => new Worker(new URL(import.meta.url), { workerData: { role, handle: server.share() } })

  // Deno does not tell a port that its other end has gone.
  if (!process.versions.deno) {
    const stalled = start('stall')
    await once(stalled, 'message')
    await client.put('unread')
    await stalled.terminate()
    assert.equal((await server.get()).data, 'unread')
  }

  const exit = once(start('echo'), 'exit')
  const sizes = Array.from({ length: 2000 }, (_, index) => (index % 500 ? index : 700_000))
  for (const size of sizes) client.post(new Uint8Array(size).fill(size))
  for (const size of sizes) assert(Buffer.alloc(size, size).equals((await client.get()).data))
  await Promise.all([client.close(), server.close()])
  assert.deepEqual(await exit, [0])
} else {
  const queue = attach(workerData.handle)
  if (workerData.role === 'echo') for await (const { peer, data } of queue) queue.post(data, { to: peer })
  else {
    void queue.get()
    await queue.flush()
    parentPort.postMessage('waiting')
    for (const never = new Int32Array(new SharedArrayBuffer(4)); ;) Atomics.wait(never, 0, 0, 10)
  }
}
