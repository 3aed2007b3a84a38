// A server whose requests are answered by a pool of worker threads. One of them is terminated along the way.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { isMainThread, parentPort, threadId, Worker, workerData } from 'node:worker_threads'
import { createClient, createServer } from 'net-queue'
import { attach } from 'net-queue/threads'

const WORKERS = 3
const JOBS = 300

/** @param {string} text */
function digest(text) {
  for (let round = 0; round < 100; round++) text = createHash('sha256').update(text).digest('hex')
  return text
}

async function work() {
  /** @type {import('net-queue/threads').Attached<object, string>} */
  const queue = attach(workerData)
  parentPort.postMessage('attached')
  // Each request goes to one worker. The loop ends when the server closes.
  for await (const { peer, data } of queue) {
    const answer = { text: data, digest: digest(data), threadId }
    if (!queue.post(answer, { to: peer })) await queue.writable()
  }
}

/**
 * @param {import('net-queue').Communicator} client
 * @param {string} name
 */
async function ask(client, name) {
  const open = new Set(Array.from({ length: JOBS }, (_, index) => `${name} ${index}`))
  for (const text of open) client.post(text)
  const threads = new Set()
  while (open.size > 0) {
    const { data } = await client.get()
    assert.ok(open.delete(data.text), 'each job is answered once')
    assert.equal(data.digest, digest(data.text))
    threads.add(data.threadId)
  }
  console.log(`${name}: ${JOBS} jobs answered by ${threads.size} of the workers`)
}

async function main() {
  const server = createServer({ port: 0 })
  await server.ready
  const pool = Array.from(
    { length: WORKERS },
    () => new Worker(new URL(import.meta.url), { workerData: server.share() }),
  )
  await Promise.all(pool.map((worker) => once(worker, 'message')))
  const client = createClient({ port: server.address.port })
  try {
    await ask(client, 'whole pool')
    // It is waiting for a request. Whatever is sent its way goes back to the queue, for the others.
    await pool[0].terminate()
    await ask(client, 'one worker fewer')
  } finally {
    await client.close()
    await server.close()
  }
}

await (isMainThread ? main() : work())
