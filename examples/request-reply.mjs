// Many requests in flight on one link, answered out of order and matched by ID.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient, createServer } from 'net-queue'

/** @typedef {{ id: number, request: number }} Request */
/** @typedef {{ id: number, result?: number, error?: Error }} Reply */
/** @typedef {import('net-queue').Communicator<Reply, Request>} Server */
/** @typedef {import('net-queue').Communicator<Request, Reply>} Client */

/** @param {number} n */
async function squareRoot(n) {
  await sleep(n % 7)
  if (n < 0) throw new RangeError(`${n} has no real root`)
  return Math.sqrt(n)
}

/** @param {Server} server */
async function serve(server) {
  for await (const { peer, data } of server) {
    // Not awaited, so a slow request does not hold up the next.
    squareRoot(data.request)
      .then((result) => ({ id: data.id, result }))
      .catch((error) => ({ id: data.id, error }))
      .then((reply) => server.put(reply, { to: peer }))
      .catch((error) => console.error(`no reply to ${peer}: ${error.message}`))
  }
}

/** @param {Client} client */
function caller(client) {
  const pending = new Map()
  let lastId = 0

  async function dispatch() {
    for await (const { data } of client) {
      if (data.error) pending.get(data.id)?.reject(data.error)
      else pending.get(data.id)?.resolve(data.result)
    }
  }
  dispatch().catch((error) => pending.forEach(({ reject }) => reject(error)))

  return (/** @type {number} */ request, signal = AbortSignal.timeout(10_000)) => {
    const id = ++lastId
    return new Promise((resolve, reject) => {
      pending.set(id, { resolve, reject })
      signal.addEventListener('abort', () => reject(signal.reason), { once: true })
      client.put({ id, request }, { signal }).catch(reject)
    }).finally(() => pending.delete(id))
  }
}

/** @type {Server} */
const server = createServer({ port: 0 })
await server.ready
const serving = serve(server)
/** @type {Client} */
const client = createClient({ ...server.address })
try {
  const call = caller(client)
  const numbers = Array.from({ length: 100 }, (_, n) => n)
  assert.deepEqual(await Promise.all(numbers.map((n) => call(n * n))), numbers)
  await assert.rejects(call(-7), { name: 'RangeError', message: '-7 has no real root' })
  console.log(`${numbers.length} requests got their own replies, and one its error`)
} finally {
  await Promise.all([client.close(), server.close(), serving])
}
