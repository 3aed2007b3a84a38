// A server publishes prices. Each client gets only those that it subscribes to, also when it loses its link for a while.
import assert from 'node:assert/strict'
import { createClient, createServer } from 'net-queue'
import { publish, subscribe } from 'net-queue/patterns'

const TICKS = 1000
const MARKETS = ['eu', 'us']

/** @type {(client: import('net-queue').Communicator, market: string) => Promise<() => Promise<unknown[]>>} */
async function follow(client, market) {
  const prices = subscribe(client, `prices.${market}.*`)
  await prices.ready
  return async () => {
    const seen = []
    // The loop ends when the server has said goodbye and everything is read.
    for await (const { topic, data } of prices) seen.push([topic, data])
    await client.close()
    return seen
  }
}

const server = createServer({ port: 0 })
await server.ready
const clients = MARKETS.map(() => createClient({ ...server.address }))
const readers = await Promise.all(MARKETS.map((market, index) => follow(clients[index], market)))
const heard = Promise.all(readers.map((read) => read()))

clients[0].disconnect()
for (let price = 0; price < TICKS; price++) {
  for (const market of MARKETS) publish(server, `prices.${market}.gold`, price)
}
clients[0].reconnect()
// The link is back when a message has passed.
await clients[0].put('back')
await server.close()

const expected = MARKETS.map((market) => Array.from({ length: TICKS }, (_, price) => [`prices.${market}.gold`, price]))
assert.deepEqual(await heard, expected)
console.log(`${MARKETS.length} subscribers each got their ${TICKS} prices, in order`)
