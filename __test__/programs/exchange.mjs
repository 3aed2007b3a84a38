// Sends short and long messages both ways, on TCP and at the path that it is given, and prints what carried them.
import assert from 'node:assert/strict'
import { createClient, createServer } from 'net-queue'

const transports = []
for (const address of [{ port: 0 }, { path: process.argv[2] }]) {
  const server = createServer({ engine: 'native', ...address })
  await server.ready
  const client = createClient({ engine: 'native', ...server.address })
  for (const length of [0, 64, 64, 64, 100_000, 3_000_000]) {
    const bytes = Buffer.alloc(length, 'net-queue')
    await client.put(bytes)
    await server.put((await server.get()).data)
    assert(bytes.equals((await client.get()).data))
  }
  transports.push(client.info(server.id).transport)
  await Promise.all([client.close(), server.close()])
}
console.log(transports.join())
