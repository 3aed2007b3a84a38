// One sample: a worker sends numbered messages, and the main thread receives and checks them.
import { once } from 'node:events'
import { isMainThread, MessageChannel, receiveMessageOnPort, Worker, workerData } from 'node:worker_threads'
import type { MessagePort } from 'node:worker_threads'
import * as published from 'net-queue/threads'
import type { RingEngine } from '../../ts/threads/native-end.ts'
import type { Ring as SourceRing, RingHandle } from '../../ts/threads/ring.ts'

/** What to measure. */
export type Way =
  | { through: 'ring'; mode: 'spsc' | 'mpmc'; engine: RingEngine; awaited?: boolean }
  | { through: 'port'; polled: boolean }

export interface Job {
  way: Way
  size: number
  seconds: number
}

interface Ends {
  job: Job
  handle: RingHandle
  port: MessagePort
  /** Holds how many messages the receiver has seen through the port, which has no bound of its own. */
  progress: Int32Array
}

// The published build is what runs; the source's types also show how to choose an engine.
const Ring = published.Ring as unknown as typeof SourceRing

const RING_BYTES = 2 ** 20
/** Messages between two looks at the clock. */
const ROUND = 256
/** Rounds that the sender may be ahead on a port. */
const WINDOW = 32
/** The share of the time that warms up and is not counted. */
const WARM_UP = 0.3
const [WARMING, COUNTED, LAST] = [0, 1, 2]

async function send({ job: { way, size, seconds }, handle, port, progress }: Ends): Promise<void> {
  const ring = way.through === 'ring' ? new Ring(undefined, handle, way.engine) : undefined
  const awaited = way.through === 'ring' && way.awaited
  const message = new Uint8Array(new ArrayBuffer(size))
  const start = performance.now()
  for (let sent = 0; message[1] !== LAST; sent += ROUND) {
    const spent = (performance.now() - start) / 1000 / seconds
    message[1] = spent < WARM_UP ? WARMING : message[1] === WARMING || spent < 1 ? COUNTED : LAST
    for (let i = 0; i < ROUND; i++) {
      message[0] = message[size - 1] = i
      if (!ring) port.postMessage(message)
      else if (awaited) await ring.push(message)
      else ring.pushSync(message)
    }
    for (let seen: number; !ring && sent - (seen = Atomics.load(progress, 0)) > WINDOW * ROUND;) {
      Atomics.wait(progress, 0, seen)
    }
  }
}

async function receive({ job: { way, size }, handle, port, progress }: Ends): Promise<number> {
  let [seen, counted, start, end] = [0, 0, 0, 0]
  /** Returns false after the last message. */
  const take = (message: Uint8Array): boolean => {
    const expected = seen++ % ROUND
    if (message.length !== size || message[0] !== expected || message[size - 1] !== expected) {
      throw new Error(`message ${seen} is wrong`)
    }
    if (message[1] === COUNTED && counted++ === 0) start = performance.now()
    if (message[1] === LAST && end === 0) end = performance.now()
    if (expected < ROUND - 1) return true
    if (way.through === 'port') {
      Atomics.store(progress, 0, seen)
      Atomics.notify(progress, 0)
    }
    return message[1] !== LAST
  }

  if (way.through === 'ring') {
    const ring = new Ring(undefined, handle, way.engine)
    if (way.awaited) while (take(await ring.pop()));
    else while (take(ring.popSync()!));
  } else if (way.polled) {
    for (let next = receiveMessageOnPort(port); !next || take(next.message);) next = receiveMessageOnPort(port)
  } else {
    await new Promise<void>((resolve) => port.on('message', (message) => take(message) || resolve()))
  }
  return (counted * 1000) / (end - start)
}

if (isMainThread) {
  const job = JSON.parse(process.argv[2]) as Job
  const { port1, port2 } = new MessageChannel()
  const { handle } = new Ring({ bytes: RING_BYTES, mode: job.way.through === 'ring' ? job.way.mode : 'spsc' })
  const ends: Ends = { job, handle, port: port2, progress: new Int32Array(new SharedArrayBuffer(4)) }
  const worker = new Worker(new URL(import.meta.url), { workerData: ends, transferList: [port2] })
  await once(worker, 'online')
  console.log(await receive({ ...ends, port: port1 }))
  port1.close()
} else {
  await send(workerData as Ends)
}
