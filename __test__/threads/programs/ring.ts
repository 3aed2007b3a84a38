import { crc32 } from 'node:zlib'
import { Ring } from '../../../ts/threads/ring.ts'
import { Random } from '../../support/random.ts'
import { play, tell } from './roles.ts'

const open = ({ handle, engine }) => new Ring(undefined, handle, engine)

/** A checksum, the producer, its count so far, then noise. One in 64 is long enough to wrap often. */
function messages(producer: number) {
  const random = new Random(producer)
  const noise = Buffer.from(random.bytes(8192))
  return (index: number): Buffer => {
    const start = random.int(4096)
    const message = noise.subarray(start, start + 9 + random.int(index % 64 === 0 ? 4000 : 120))
    message[4] = producer
    message.writeUInt32LE(index, 5)
    message.writeUInt32LE(crc32(message.subarray(4)), 0)
    return message
  }
}

async function untilClosed(step: () => unknown): Promise<void> {
  try {
    await step()
  } catch (error) {
    if (error.code !== 'CLOSED') throw error
  }
}

await play({
  async produce({ producer, count, awaited, announce, ...end }) {
    const ring = open(end)
    const next = messages(producer)
    let index = 0
    await untilClosed(async () => {
      for (; index < count; index++) {
        if (awaited) await ring.push(next(index))
        else ring.pushSync(next(index))
        if (index === announce) tell('running')
      }
    })
    return index
  },

  /** Counts each message in `seen[producer]`, and reports those that are torn or out of order. */
  async consume({ seen, awaited, ...end }) {
    const ring = open(end)
    const last = new Map<number, number>()
    const faults = { torn: 0, disordered: 0 }
    await untilClosed(async () => {
      for (;;) {
        const popped = awaited ? await ring.pop() : ring.popSync()!
        const message = Buffer.from(popped.buffer, popped.byteOffset, popped.length)
        if (message.length < 9 || message.readUInt32LE(0) !== crc32(message.subarray(4))) {
          faults.torn++
          continue
        }
        const [producer, index] = [message[4], message.readUInt32LE(5)]
        if (index <= (last.get(producer) ?? -1)) faults.disordered++
        last.set(producer, index)
        if (seen) Atomics.add(seen[producer], index, 1)
      }
    })
    return faults
  },

  /** Spends nearly all its time inside the ring's calls, to be terminated there. */
  churn(end) {
    const ring = open(end)
    const sizes = [1, 200, 3000].map((size) => new Uint8Array(size).fill(size))
    for (let i = 0; ; i++) {
      ring.tryPush(sizes[i % 3])
      ring.tryPop()
      if (i === 10_000) tell('running')
    }
  },

  scribble({ handle, stop }) {
    const random = new Random(3)
    const words = new Int32Array(handle.buffer)
    tell('running')
    while (Atomics.load(stop, 0) === 0) {
      const index = random.pick([0, 32, 128 + random.int(16), random.int(words.length)])
      Atomics.store(words, index, random.int(random.pick([32, 2048, 2 ** 32])))
    }
  },

  async wait({ call, ...end }) {
    const ring = open(end)
    tell('waiting')
    try {
      return [...((await ring[call](...(call.startsWith('push') ? [Uint8Array.of(2)] : []))) ?? [])]
    } catch (error) {
      return error.code
    }
  },

  unaligned({ handle }) {
    const ring = Ring.from(handle)
    ring.pushSync(new Uint8Array(4001).fill(7).subarray(1))
    try {
      return Boolean(open({ handle, engine: 'native' }))
    } catch (error) {
      return error.code
    }
  },
})
