// A QSBR variable in shared memory. The algorithm is that of crates/qsbr; every `Atomics` call is sequentially
// consistent, which gives both of its fences.
//
//   line 0    seal (32 bits), maxReaders (32), token (64)
//   line 1    the highest token known to be reached (64)
//   owners    for each slot, its thread's ID plus 1, or 0 when free (32); padded to whole lines
//   readers   a line for each slot: counter (64), generation (32), lock depth (32)
//
// No index or length is ever taken from this memory, so damage to it cannot lead outside it.
import { threadId } from 'node:worker_threads'
import { NetQueueError } from '../base/errors.ts'

/** Bytes in a cache line, counting the neighbour that is prefetched with it. */
export const LINE = 128
/** The counter of a reader that no grace period waits for. */
export const OFFLINE = 0n
/** The token's place among the 32-bit words. */
export const TOKEN_WORD = 2
/** What {@link QsbrMemory.laggard} returns when the grace period has ended. */
export const NOBODY = -1

const SEAL = 0x5153_4231
const FREE = 0
const TOKEN = TOKEN_WORD / 2
const REACHED = LINE / 8
const OWNERS = (2 * LINE) / 4
const TOKEN_LIMIT = 2n ** 63n

/** Bytes that a variable takes. */
export function variableBytes(maxReaders: number): number {
  return (headLines(maxReaders) + maxReaders) * LINE
}

function headLines(maxReaders: number): number {
  return 2 + Math.ceil((maxReaders * 4) / LINE)
}

/** The error for shared memory that holds what no correct thread writes. */
export function damaged(what: string): NetQueueError {
  return new NetQueueError('PROTOCOL', `${what}: something else wrote to its memory; make a new one`)
}

/** Raises a shared 64-bit number to at least `value`. */
export function raise(numbers: BigUint64Array, index: number, value: bigint): void {
  for (let seen = Atomics.load(numbers, index); seen < value;) {
    const found = Atomics.compareExchange(numbers, index, seen, value)
    seen = found === seen ? value : found
  }
}

/** One thread's view of a variable. It never waits. */
export class QsbrMemory {
  readonly maxReaders: number
  readonly words: Int32Array
  readonly #numbers: BigUint64Array
  readonly #headLines: number

  constructor(buffer: SharedArrayBuffer, byteOffset: number, maxReaders: number) {
    this.maxReaders = maxReaders
    this.words = new Int32Array(buffer, byteOffset, variableBytes(maxReaders) / 4)
    this.#numbers = new BigUint64Array(buffer, byteOffset, variableBytes(maxReaders) / 8)
    this.#headLines = headLines(maxReaders)
  }

  init(): void {
    this.words.fill(0)
    this.words[1] = this.maxReaders
    this.#numbers[TOKEN] = this.#numbers[REACHED] = 1n
    Atomics.store(this.words, 0, SEAL)
  }

  /** The newest token. */
  token(): bigint {
    return this.#sound(Atomics.load(this.#numbers, TOKEN))
  }

  start(): bigint {
    return this.#sound(Atomics.add(this.#numbers, TOKEN, 1n)) + 1n
  }

  /** The slot of a reader that keeps a grace period open, or `NOBODY`. */
  laggard(token: bigint): number {
    // The scan vouches for no period that starts after this: a reader passed as offline may have joined that one.
    const reached = Atomics.load(this.#numbers, REACHED)
    let lowest = this.token()
    if (reached === 0n || reached > lowest) throw damaged("the Qsbr's record of ended grace periods is impossible")
    if (token <= reached) return NOBODY
    if (token > lowest) throw new RangeError(`token ${token} was not issued by this Qsbr, whose newest is ${lowest}`)
    for (let slot = 0; slot < this.maxReaders; slot++) {
      if (this.thread(slot) === undefined) continue
      const counter = this.counter(slot)
      if (counter === OFFLINE) continue
      if (counter < token) return slot
      if (counter < lowest) lowest = counter
      else if (counter > lowest && counter > this.token()) throw damaged(`the Qsbr's reader ${slot} is past the token`)
    }
    raise(this.#numbers, REACHED, lowest)
    return NOBODY
  }

  /** The ID of the thread that holds a slot, if one does. */
  thread(slot: number): number | undefined {
    const owner = Atomics.load(this.words, OWNERS + slot)
    if (owner < FREE) throw damaged(`the Qsbr's slot ${slot} has an impossible owner`)
    return owner === FREE ? undefined : owner - 1
  }

  /** Takes a free slot. One step claims it and names its thread, so that it can be released wherever that dies. */
  claim(slot: number): boolean {
    if (this.thread(slot) !== undefined) return false
    return Atomics.compareExchange(this.words, OWNERS + slot, FREE, threadId + 1) === FREE
  }

  /** Frees a slot if `thread` holds it. */
  vacate(slot: number, thread: number): boolean {
    // Taking it over first keeps a second releaser from wiping the counter of the slot's next reader.
    if (Atomics.compareExchange(this.words, OWNERS + slot, thread + 1, threadId + 1) !== thread + 1) return false
    Atomics.add(this.words, this.#word(slot) + 2, 1)
    this.setDepth(slot, 0)
    Atomics.store(this.#numbers, this.#word(slot) / 2, OFFLINE)
    Atomics.store(this.words, OWNERS + slot, FREE)
    return true
  }

  /** Changes each time that the slot is freed. */
  generation(slot: number): number {
    return Atomics.load(this.words, this.#word(slot) + 2)
  }

  counter(slot: number): bigint {
    return Atomics.load(this.#numbers, this.#word(slot) / 2)
  }

  /** Sets the counter of a slot that this thread holds. */
  report(slot: number, previous: bigint, counter: bigint): void {
    if (Atomics.compareExchange(this.#numbers, this.#word(slot) / 2, previous, counter) !== previous) {
      throw damaged(`the counter of the Qsbr's reader ${slot} changed under it`)
    }
  }

  /** A plain store: only dumps read it. */
  setDepth(slot: number, depth: number): void {
    this.words[this.#word(slot) + 3] = depth
  }

  dump(): string {
    const lines = [`token ${this.token()}, reached ${Atomics.load(this.#numbers, REACHED)}, ${this.maxReaders} slots`]
    for (let slot = 0; slot < this.maxReaders; slot++) {
      const thread = this.thread(slot)
      if (thread === undefined) continue
      const counter = this.counter(slot)
      const depth = this.words[this.#word(slot) + 3]
      const state = counter === OFFLINE ? 'offline' : `online at ${counter}`
      lines.push(`reader ${slot} on thread ${thread}: ${state}${depth === 0 ? '' : `, lock depth ${depth}`}`)
    }
    return lines.join('\n')
  }

  #word(slot: number): number {
    return (this.#headLines + slot) * (LINE / 4)
  }

  #sound(token: bigint): bigint {
    if (this.words[0] !== SEAL || this.words[1] !== this.maxReaders || token === 0n || token >= TOKEN_LIMIT) {
      throw damaged("the Qsbr's header is not valid")
    }
    return token
  }
}
