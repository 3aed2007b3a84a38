// Where a DeferQueue keeps its entries: in plain arrays for one thread, or in shared memory for several.
import { damaged, LINE, raise } from './qsbr-memory.ts'

/** A bounded first-in, first-out store of 32-bit entries, each with its grace period's token. */
export interface Entries {
  /** How many it holds. */
  length(): number
  /** Whether {@link Entries.seal} has succeeded. */
  sealed(): boolean
  /** Appends an entry, unless it is full or sealed. */
  push(entry: number, token: bigint): boolean
  /** Removes and returns the oldest entry, if there is one and `ended` accepts its token. */
  shift(ended: (token: bigint) => boolean): number | undefined
  /** Refuses all further entries, if it is empty. */
  seal(): boolean
}

/** Entries of one thread. */
export class LocalEntries implements Entries {
  readonly #entries: Uint32Array
  readonly #tokens: BigUint64Array
  #head = 0
  #length = 0
  #sealed = false

  constructor(size: number) {
    this.#entries = new Uint32Array(size)
    this.#tokens = new BigUint64Array(size)
  }

  length(): number {
    return this.#length
  }

  sealed(): boolean {
    return this.#sealed
  }

  push(entry: number, token: bigint): boolean {
    if (this.#sealed || this.#length === this.#entries.length) return false
    const index = (this.#head + this.#length++) % this.#entries.length
    this.#entries[index] = entry
    this.#tokens[index] = token
    return true
  }

  shift(ended: (token: bigint) => boolean): number | undefined {
    if (this.#length === 0 || !ended(this.#tokens[this.#head])) return undefined
    const entry = this.#entries[this.#head]
    this.#head = (this.#head + 1) % this.#entries.length
    this.#length--
    return entry
  }

  seal(): boolean {
    return (this.#sealed = this.#length === 0)
  }
}

// Indices of 64-bit numbers. Each cell is followed by its token.
const HEAD = 0
const TAIL = LINE / 8
const CELLS = (2 * LINE) / 8
const LAPS = 2 ** 31
const SEALED = 2n ** 64n - 1n

/** Bytes that {@link SharedEntries} needs. All zeros is an empty store. */
export function sharedBytes(size: number): number {
  return (CELLS + 2 * size) * 8
}

/**
 * Entries of any number of threads, lock-free: a push, a shift and a seal each take effect in one compare-and-swap,
 * so a thread that is terminated holds nobody up.
 *
 * A cell has the entry in its low half, and in its high half the lap round the array on which it was written. The
 * tail only follows the cells, and whoever finds it behind moves it on. A cell's token is raised before the cell is
 * written and never falls, so a push that loses the race can delay an entry but never hasten it.
 */
export class SharedEntries implements Entries {
  readonly #numbers: BigUint64Array
  readonly #size: number
  /** What `#tail` last found in the tail's cell. */
  #vacant = 0n

  constructor(buffer: SharedArrayBuffer, size: number) {
    this.#numbers = new BigUint64Array(buffer, 0, sharedBytes(size) / 8)
    this.#size = size
  }

  length(): number {
    return this.#lengthTo(this.#tail())
  }

  sealed(): boolean {
    this.#tail()
    return this.#vacant === SEALED
  }

  push(entry: number, token: bigint): boolean {
    for (;;) {
      const tail = this.#tail()
      if (this.#vacant === SEALED || this.#lengthTo(tail) === this.#size) return false
      raise(this.#numbers, this.#cell(tail) + 1, token)
      if (this.#fill(tail, (BigInt(this.#lap(tail)) << 32n) | BigInt(entry))) return true
    }
  }

  shift(ended: (token: bigint) => boolean): number | undefined {
    for (;;) {
      const head = this.#position(HEAD)
      const tail = this.#tail()
      if (head === tail) return undefined
      const cell = Atomics.load(this.#numbers, this.#cell(head))
      const token = Atomics.load(this.#numbers, this.#cell(head) + 1)
      // A cell is rewritten only after the head has passed it, so if the head stands, both belong to this entry.
      if (this.#position(HEAD) !== head) continue
      if (head > tail || Number(cell >> 32n) !== this.#lap(head)) throw impossible('oldest entry')
      if (!ended(token)) return undefined
      if (this.#advance(HEAD, head)) return Number(cell & 0xffff_ffffn)
    }
  }

  seal(): boolean {
    for (;;) {
      const tail = this.#tail()
      if (this.#vacant === SEALED) return true
      if (this.#lengthTo(tail) > 0) return false
      if (this.#fill(tail, SEALED)) return true
    }
  }

  /** The first position that has not been written. */
  #tail(): number {
    for (;;) {
      const tail = this.#position(TAIL)
      this.#vacant = Atomics.load(this.#numbers, this.#cell(tail))
      const lap = Number(this.#vacant >> 32n)
      if (lap === this.#lap(tail)) this.#advance(TAIL, tail)
      else if (this.#position(TAIL) !== tail) continue
      else if (this.#vacant === SEALED || lap === this.#lap(tail - this.#size)) return tail
      else throw impossible('newest entry')
    }
  }

  #fill(tail: number, cell: bigint): boolean {
    return Atomics.compareExchange(this.#numbers, this.#cell(tail), this.#vacant, cell) === this.#vacant
  }

  #advance(index: number, from: number): boolean {
    return Number(Atomics.compareExchange(this.#numbers, index, BigInt(from), BigInt(from + 1))) === from
  }

  #lengthTo(tail: number): number {
    const head = this.#position(HEAD)
    // The head may have passed a tail that was read a moment ago, but never the present one.
    if (tail - head > this.#size || (head > tail && head > this.#position(TAIL))) throw impossible('length')
    return Math.max(tail - head, 0)
  }

  #position(index: number): number {
    const position = Number(Atomics.load(this.#numbers, index))
    if (position >= Number.MAX_SAFE_INTEGER) throw impossible('position')
    return position
  }

  #cell(position: number): number {
    return CELLS + 2 * (position % this.#size)
  }

  #lap(position: number): number {
    return (Math.floor(position / this.#size) + 1) % LAPS
  }
}

/** The error for a part of a queue's memory that no correct thread could have written. */
export function impossible(part: string): Error {
  return damaged(`the DeferQueue's ${part} is impossible`)
}
