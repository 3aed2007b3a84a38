// A server sends every tick to all its clients. One of them loses its link for a while, and misses nothing.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createClient, createServer } from 'net-queue'

const CLIENTS = 3
const TICKS = 2000

/** @param {import('net-queue').Communicator<unknown, { tick: number }>} client */
async function listen(client) {
  const ticks = []
  try {
    // The loop ends when the server has said goodbye and everything is read.
    for await (const { data } of client) ticks.push(data.tick)
  } finally {
    await client.close()
  }
  return ticks
}

const server = createServer({ port: 0 })
await server.ready
const clients = Array.from({ length: CLIENTS }, () => createClient({ ...server.address }))
const heard = Promise.all(clients.map(listen))
try {
  while (server.peers.length < CLIENTS) await once(server, 'join')
  await clients[0].ready
  clients[0].disconnect()

  for (let tick = 0; tick < TICKS; tick++) if (!server.post({ tick })) await server.writable()
  clients[0].reconnect()
  await server.flush()
} finally {
  await server.close()
}

const all = Array.from({ length: TICKS }, (_, tick) => tick)
for (const ticks of await heard) assert.deepEqual(ticks, all)
console.log(`${CLIENTS} clients each got ${TICKS} ticks, in order`)
