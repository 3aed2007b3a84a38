// A server hands jobs to worker processes. One of them crashes, and its jobs go to the others.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { createClient, createServer } from 'net-queue'
import { call, serve } from 'net-queue/patterns'

const WORKERS = 3
const JOBS = 200

/** @type {(port: number, doomed: boolean) => Promise<void>} */
async function work(port, doomed) {
  const queue = createClient({ port })
  /** @param {number} job */
  const square = (job) => (doomed ? process.exit(1) : job ** 2)

  serve(queue, { square }, { concurrency: 2 })

  await call(queue, 'hello')
  // The loop ends when the server says goodbye.
  for await (const _ of queue);
  await queue.close()
}

async function distribute() {
  const queue = createServer({ port: 0, session: { failover: 200 } })
  await queue.ready
  const exits = Array.from({ length: WORKERS }, (_, index) =>
    once(fork(import.meta.filename, [`${queue.address.port}`, `${index}`]), 'exit'),
  )
  const jobs = Array.from({ length: JOBS }, (_, job) => job)
  try {
    let greeted = 0
    await new Promise((resolve) => serve(queue, { hello: () => void (++greeted === WORKERS && resolve()) }))

    const results = await Promise.all(jobs.map((job) => call(queue, 'square', job, { attempts: 3 })))

    assert.deepEqual(
      results,
      jobs.map((job) => job ** 2),
    )
  } finally {
    await queue.close()
  }
  assert.deepEqual(
    (await Promise.all(exits)).map(([code]) => code),
    [1, 0, 0],
  )
  console.log(`${JOBS} jobs done, though one of ${WORKERS} workers crashed`)
}

await (process.argv[2] ? work(Number(process.argv[2]), process.argv[3] === '0') : distribute())
