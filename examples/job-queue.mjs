// A server hands jobs to worker processes. One of them crashes, and its job goes to another.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { createClient, createServer } from 'net-queue'

const WORKERS = 3
const JOBS = 200
const FATAL_JOB = 50

/** @param {number} port */
async function work(port) {
  /** @type {import('net-queue').Communicator<number, { job: number, attempt: number }>} */
  const queue = createClient({ port })
  try {
    for await (const { data } of queue) {
      if (data.job === FATAL_JOB && data.attempt === 1) process.exit(1)
      queue.post(data.job ** 2)
    }
  } finally {
    await queue.close()
  }
}

async function distribute() {
  // A crashed worker's session ends after `expiry`. Until then it might come back.
  const queue = createServer({ port: 0, session: { expiry: 500 } })
  await queue.ready
  const exits = Array.from({ length: WORKERS }, () =>
    once(fork(import.meta.filename, [`${queue.address.port}`]), 'exit'),
  )
  while (queue.peers.length < WORKERS) await once(queue, 'join')

  const waiting = Array.from({ length: JOBS }, (_, job) => ({ job, attempt: 1 }))
  const results = []

  /** @param {string} worker */
  async function feed(worker) {
    for (let next; (next = waiting.shift());) {
      try {
        const [, reply] = await Promise.all([queue.put(next, { to: worker }), queue.get({ from: worker })])
        results[next.job] = reply.data
      } catch {
        waiting.push({ job: next.job, attempt: next.attempt + 1 })
        return
      }
    }
  }

  try {
    while (waiting.length > 0 && queue.peers.length > 0) await Promise.all(queue.peers.map(feed))
  } finally {
    await queue.close()
  }

  const squares = Array.from({ length: JOBS }, (_, job) => job ** 2)
  assert.deepEqual(results, squares)
  assert.deepEqual((await Promise.all(exits)).map(([code]) => code).sort(), [0, 0, 1])
  console.log(`${JOBS} jobs done, though one of ${WORKERS} workers crashed`)
}

await (process.argv[2] ? work(Number(process.argv[2])) : distribute())
