// A server that pushes updates to a client over one gRPC stream.
//   node examples/grpc.mjs
import assert from 'node:assert/strict'
import { createClient, createServer } from 'net-queue'

/** @typedef {{ watch: string }} Watch */
/** @typedef {{ job: string, percent: number }} Update */

/** @type {import('net-queue').Communicator<Update, Watch>} */
const server = createServer({ backend: 'grpc', port: 0 })
await server.ready

// Behind nginx or another HTTP/2 proxy, this would be the proxy's address.
/** @type {import('net-queue').Communicator<Watch, Update>} */
const client = createClient({ backend: 'grpc', ...server.address })
try {
  await client.put({ watch: 'build' })
  const { peer, data } = await server.get()
  for (const percent of [25, 50, 100]) await server.put({ job: data.watch, percent }, { to: peer })

  const seen = []
  for await (const { data: update } of client) {
    console.log(`${update.job}: ${update.percent}%`)
    seen.push(update.percent)
    if (update.percent === 100) break
  }
  assert.deepEqual(seen, [25, 50, 100])
} finally {
  await Promise.all([client.close(), server.close()])
}
