// Many calls under way on one link, answered out of order.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient, createServer } from 'net-queue'
import { remote, serve } from 'net-queue/patterns'

/** @param {number} n */
async function squareRoot(n) {
  await sleep(Math.abs(n) % 7)
  if (n < 0) throw new RangeError(`${n} has no real root`)
  return Math.sqrt(n)
}

const server = createServer({ port: 0 })
await server.ready
const client = createClient({ ...server.address })
try {
  const numbers = Array.from({ length: 100 }, (_, n) => n)

  serve(server, { squareRoot })

  const api = remote(client, { timeout: 10_000 })
  const roots = await Promise.all(numbers.map((n) => api.squareRoot(n * n)))

  assert.deepEqual(roots, numbers)
  await assert.rejects(api.squareRoot(-7), { code: 'REMOTE', outcome: 'failed', message: /-7 has no real root/ })
  console.log(`${numbers.length} calls got their own results, and one its error`)
} finally {
  await Promise.all([client.close(), server.close()])
}
