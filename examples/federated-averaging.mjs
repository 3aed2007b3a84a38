// A server and several client processes average Float32Array model updates over some rounds.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { createClient, createServer } from 'net-queue'

/** @typedef {import('net-queue').Communicator<{ round: number, model: Float32Array }>} Queue */

const CLIENTS = 4
const ROUNDS = 30
const WEIGHTS = 1_000_000

/** What a client's training adds to one weight. The values are exact in 32 bits, so the result can be checked. */
const step = (/** @type {number} */ client, /** @type {number} */ index) => client + (index % 8)

/** @type {(port: number, client: number) => Promise<void>} */
async function train(port, client) {
  /** @type {Queue} */
  const queue = createClient({ port })
  try {
    for await (const message of queue) {
      const { round, model } = message.data
      for (let index = 0; index < model.length; index++) model[index] += step(client, index)
      await queue.put({ round, model })
      message.release()
    }
  } finally {
    await queue.close()
  }
}

async function coordinate() {
  /** @type {Queue} */
  const queue = createServer({ port: 0 })
  let model = new Float32Array(WEIGHTS)
  let exits = []
  let seconds = 0
  try {
    await queue.ready
    exits = Array.from({ length: CLIENTS }, (_, client) =>
      once(fork(import.meta.filename, [`${queue.address.port}`, `${client}`], { execArgv: ['--no-warnings'] }), 'exit'),
    )
    while (queue.peers.length < CLIENTS) await once(queue, 'join')

    const start = performance.now()
    for (let round = 0; round < ROUNDS; round++) {
      await queue.put({ round, model })
      model = new Float32Array(WEIGHTS)
      for (const peer of queue.peers) {
        const message = await queue.get({ from: peer })
        const update = message.data.model
        assert.equal(message.data.round, round)
        for (let index = 0; index < WEIGHTS; index++) model[index] += update[index] / CLIENTS
        message.release()
      }
    }
    seconds = (performance.now() - start) / 1000
  } finally {
    await queue.close()
  }

  for (const [code] of await Promise.all(exits)) assert.equal(code, 0)
  assert(model.every((weight, index) => weight === ROUNDS * step((CLIENTS - 1) / 2, index)))
  const gigabits = (2 * CLIENTS * ROUNDS * model.byteLength * 8) / 1e9
  console.log(`${CLIENTS} clients averaged ${WEIGHTS} weights over ${ROUNDS} rounds, and the result is correct.`)
  console.log(`engine: ${queue.engine}`)
  console.log(
    `rate: ${(ROUNDS / seconds).toFixed(1)} rounds/s, ${(gigabits / seconds).toFixed(1)} Gbit/s with the arithmetic`,
  )
}

const [port, client] = process.argv.slice(2).map(Number)
await (port ? train(port, client) : coordinate())
