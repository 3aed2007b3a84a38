import { crc32 } from 'node:zlib'
import { Ring } from '../../../ts/threads/ring.ts'
import { Random } from '../../support/random.ts'
import { play, tell } from './roles.ts'

const open = ({ handle }) => Ring.from(handle)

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

await play({
  async produce({ producer, count, awaited, batch, ...end }) {
    const ring = open(end)
    const next = messages(producer)
    let index = 0
    try {
      while (index < count) {
        if (batch) {
          const some = Array.from({ length: Math.min(batch, count - index) }, (_, at) => Buffer.from(next(index + at)))
          index += awaited ? await ring.pushMany(some) : ring.pushManySync(some)
        } else {
          if (awaited) await ring.push(next(index))
          else ring.pushSync(next(index))
          index++
        }
      }
    } catch (error) {
      if (error.code !== 'CLOSED') throw error
      index += error.pushed ?? 0
    }
    return index
  },

  /** Counts each message in `seen[producer]`, and reports those that are torn or out of order. */
  async consume({ seen, awaited, batch, ...end }) {
    const ring = open(end)
    const last = new Map<number, number>()
    const faults = { torn: 0, disordered: 0 }
    const check = (popped: Uint8Array) => {
      const message = Buffer.from(popped.buffer, popped.byteOffset, popped.length)
      if (message.length < 9 || message.readUInt32LE(0) !== crc32(message.subarray(4))) return faults.torn++
      const [producer, index] = [message[4], message.readUInt32LE(5)]
      if (index <= (last.get(producer) ?? -1)) faults.disordered++
      last.set(producer, index)
      if (seen) Atomics.add(seen[producer], index, 1)
    }
    try {
      for (;;) {
        if (batch) (awaited ? await ring.popMany(batch) : ring.popManySync(batch)).forEach(check)
        else check(awaited ? await ring.pop() : ring.popSync()!)
      }
    } catch (error) {
      if (error.code !== 'CLOSED') throw error
    }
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
      const message = call.includes('Many') ? [Uint8Array.of(2)] : Uint8Array.of(2)
      return [...((await ring[call](...(call.startsWith('push') ? [message] : []))) ?? [])]
    } catch (error) {
      return error.code
    }
  },
})
