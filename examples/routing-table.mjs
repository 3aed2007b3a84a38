// Workers look up routes in shared memory without locks, while the main thread replaces the table a thousand times
// and reuses eight slots to do it.
//
//   node examples/routing-table.mjs
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { DeferQueue, Qsbr } from 'net-queue/threads'

const WORKERS = 3
const SLOTS = 8
const ROUTES = 256
const VERSIONS = 1000
// The control words: which slot holds the table in force, and whether to stop.
const CURRENT = 0
const STOP = 1

/** @typedef {{ qsbr: import('net-queue/threads').QsbrHandle, control: Int32Array, tables: Int32Array[] }} Shared */

/**
 * Each version sends each destination somewhere else, so that a mix of two versions shows.
 * @param {number} version
 * @param {number} destination
 * @returns {number}
 */
function nextHop(version, destination) {
  return version * ROUTES + destination
}

/**
 * Reads tables until told to stop, and reports how many it read and how many changed under it.
 * @param {Shared} shared
 */
function route({ qsbr, control, tables }) {
  const reader = Qsbr.from(qsbr).register()
  const counts = { read: 0, torn: 0 }
  try {
    parentPort.postMessage('ready')
    do {
      reader.online()
      for (let burst = 0; burst < 100; burst++) {
        const table = tables[Atomics.load(control, CURRENT)]
        const version = table[0] / ROUTES
        if (table.some((hop, destination) => hop !== nextHop(version, destination))) counts.torn++
        counts.read++
        // From here on `table` may be rewritten.
        reader.quiescent()
      }
      // Nobody has to wait for a reader that sleeps offline.
      reader.offline()
    } while (Atomics.wait(control, STOP, 0, 0.1) === 'timed-out')
  } finally {
    reader.unregister()
  }
  parentPort.postMessage(counts)
}

/** Publishes each version in a spare slot, and retires the slot that it replaces. */
async function publish() {
  const qsbr = new Qsbr({ maxReaders: WORKERS })
  const control = new Int32Array(new SharedArrayBuffer(8))
  const memory = new SharedArrayBuffer(SLOTS * ROUTES * 4)
  const tables = Array.from({ length: SLOTS }, (_, slot) => new Int32Array(memory, slot * ROUTES * 4, ROUTES))
  const spare = [...tables.keys()].slice(1)
  const retired = new DeferQueue({ qsbr, size: SLOTS, singleThread: true, free: (slot) => spare.push(slot) })

  /** @type {(slot: number, version: number) => void} */
  const write = (slot, version) => {
    for (let destination = 0; destination < ROUTES; destination++) {
      tables[slot][destination] = nextHop(version, destination)
    }
  }
  write(0, 0)

  const workers = Array.from({ length: WORKERS }, () => {
    const worker = new Worker(new URL(import.meta.url), { workerData: { qsbr: qsbr.handle, control, tables } })
    // A worker that died online would hold up every grace period.
    const { threadId } = worker
    return worker.once('exit', () => qsbr.release(threadId))
  })
  await Promise.all(workers.map((worker) => once(worker, 'message')))
  const reports = Promise.all(workers.map((worker) => once(worker, 'message')))

  for (let version = 1; version <= VERSIONS; version++) {
    if (spare.length === 0) {
      await qsbr.synchronize()
      retired.reclaim()
    }
    const slot = spare.pop()
    write(slot, version)
    retired.enqueue(Atomics.exchange(control, CURRENT, slot))
  }

  Atomics.store(control, STOP, 1)
  Atomics.notify(control, STOP)
  let read = 0
  for (const [counts] of await reports) {
    assert.equal(counts.torn, 0, 'a table changed under a reader')
    read += counts.read
  }
  assert.ok(retired.delete() && spare.length === SLOTS - 1, 'a slot was not given back')
  console.log(`${VERSIONS} versions went through ${SLOTS} slots; ${WORKERS} workers read ${read} tables, none torn`)
}

if (isMainThread) await publish()
else route(workerData)
