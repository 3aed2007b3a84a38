// One sample: a worker sends numbered messages, and the main thread receives and checks them.
import { once } from 'node:events'
import { isMainThread, MessageChannel, receiveMessageOnPort, Worker, workerData } from 'node:worker_threads'
import type { MessagePort } from 'node:worker_threads'
import { Ring, type RingHandle } from 'net-queue/threads'

/** What to measure. */
export type Way =
  | { through: 'ring'; mode: 'spsc' | 'mpmc'; awaited?: boolean; batches?: boolean }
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

const RING_BYTES = 2 ** 20
/** Messages between two looks at the clock, and in a batch. */
const ROUND = 256
/** Rounds that the sender may be ahead on a port. */
const WINDOW = 32
/** The share of the time that warms up and is not counted. */
const WARM_UP = 0.3
const [WARMING, COUNTED, LAST] = [0, 1, 2]

async function send({ job: { way, size, seconds }, handle, port, progress }: Ends): Promise<void> {
  const ring = way.through === 'ring' ? Ring.from(handle) : undefined
  const awaited = way.through === 'ring' && way.awaited
  const batches = way.through === 'ring' && way.batches
  // A batch is of distinct messages. Single calls use one, which is the fastest for them.
  const batch = Array.from({ length: batches ? ROUND : 1 }, () => new Uint8Array(new ArrayBuffer(size)))
  const start = performance.now()
  for (let sent = 0, phase = WARMING; phase !== LAST; sent += ROUND) {
    const spent = (performance.now() - start) / 1000 / seconds
    phase = spent < WARM_UP ? WARMING : phase === WARMING || spent < 1 ? COUNTED : LAST
    for (let i = 0; i < ROUND; i++) {
      const message = batch[batches ? i : 0]
      message[0] = message[size - 1] = i
      message[1] = phase
      if (batches) continue
      if (!ring) port.postMessage(message)
      else if (awaited) await ring.push(message)
      else ring.pushSync(message)
    }
    if (batches && awaited) await ring!.pushMany(batch)
    else if (batches) ring!.pushManySync(batch)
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
    const ring = Ring.from(handle)
    if (way.batches && way.awaited) while ((await ring.popMany(ROUND)).every(take));
    else if (way.batches) while (ring.popManySync(ROUND).every(take));
    else if (way.awaited) while (take(await ring.pop()));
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
