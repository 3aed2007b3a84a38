// A server and several client processes average Float32Array model updates over some rounds.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createClient, createServer } from 'net-queue'

/** @typedef {import('net-queue').Communicator<{ round: number, model: Float32Array }>} Queue */

const CLIENTS = 4
const ROUNDS = 30
const WEIGHTS = 1_000_000
const LOCAL = process.platform === 'win32' ? 'named pipe' : 'Unix socket'

/** What a client's training adds to one weight. The values are exact in 32 bits, so the result can be checked. */
const step = (/** @type {number} */ client, /** @type {number} */ index) => client + (index % 8)

/** @type {(path: string, client: number) => Promise<void>} */
async function train(path, client) {
  /** @type {Queue} */
  const queue = createClient({ path })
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
  // The processes share a machine, so they meet at a path and need no port.
  const path = join(LOCAL === 'named pipe' ? '\\\\.\\pipe' : tmpdir(), `averaging-${process.pid}.sock`)
  /** @type {Queue} */
  const queue = createServer({ path })
  let model = new Float32Array(WEIGHTS)
  let exits = []
  let seconds = 0
  let shared = false
  try {
    await queue.ready
    exits = Array.from({ length: CLIENTS }, (_, client) =>
      once(fork(import.meta.filename, [path, `${client}`], { execArgv: ['--no-warnings'] }), 'exit'),
    )
    while (queue.peers.length < CLIENTS) await once(queue, 'join')
    shared = queue.peers.every((peer) => queue.info(peer)?.transport === 'shm')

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
  console.log(`transport: ${shared ? 'shared memory' : LOCAL}`)
  console.log(
    `rate: ${(ROUNDS / seconds).toFixed(1)} rounds/s, ${(gigabits / seconds).toFixed(1)} Gbit/s with the arithmetic`,
  )
}

const [path, client] = process.argv.slice(2)
await (path ? train(path, Number(client)) : coordinate())
