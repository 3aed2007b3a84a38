// Copies messages into and out of a ring's cells. `set` is slow on shared memory, so each length has a faster way.
import { Buffer } from 'node:buffer'
import { reserveBlock, untransferable } from '../base/memory.ts'
import { CELL, cellsFor } from './ring-layout.ts'

/** Up to this length, a loop over words is faster than making a view to copy from. */
const LOOP_BYTES = 256
/** From this length on, `fill` is worth its call: it is a `memcpy`, where `set` moves words, or bytes if unaligned. */
const FILL_BYTES = 'deno' in process.versions ? Infinity : 512
/** The short messages of a batch are gathered in this many bytes, and copied to the ring in one piece. */
const GATHER_BYTES = 16 * 1024
const SLAB_BYTES = 128 * 1024
/** A longer message gets a buffer of its own. */
const SLAB_MESSAGE_BYTES = SLAB_BYTES / 4

/** Does not throw if `source` fits, even if it is detached. */
function copy(source: Uint8Array, target: Buffer, at: number): void {
  const { length } = source
  if (length >= FILL_BYTES) target.fill(source, at, at + length)
  else if (length > 0) target.set(source, at)
}

/** One thread's view of a ring's cells, and the slab that it pops into. No other ring's bytes get into that. */
export class Cells {
  readonly #bytes: Buffer
  readonly #words: BigInt64Array
  #gathered: Uint8Array | undefined
  // An ArrayBuffer costs several times a pop, so popped messages share one.
  #slab = new ArrayBuffer(0)
  #slabBytes = Buffer.from(this.#slab)
  #slabWords = new BigInt64Array(this.#slab)
  #used = 0
  /** Bytes at the end of what is used of the slab that {@link finishRun} has yet to fill, and their first cell. */
  #run = 0
  #runCell = 0

  constructor(buffer: SharedArrayBuffer, start: number, length: number) {
    this.#bytes = Buffer.from(buffer, start, length)
    this.#words = new BigInt64Array(buffer, start, length / 8)
  }

  /** Copies a message to `cell` and on, wrapping around. */
  write(message: Uint8Array, cell: number): void {
    const bytes = this.#bytes
    const room = bytes.length - cell * CELL
    if (message.length <= room) return copy(message, bytes, cell * CELL)
    copy(message.subarray(0, room), bytes, cell * CELL)
    copy(message.subarray(room), bytes, 0)
  }

  /** As {@link write}, for the messages from `first` up to `end`, one after another. */
  writeMany(messages: readonly Uint8Array[], first: number, end: number, cell: number): void {
    const gathered = (this.#gathered ??= new Uint8Array(GATHER_BYTES))
    for (let index = first; index < end;) {
      let used = 0
      for (let length; index < end && (length = messages[index].length) < FILL_BYTES; index++) {
        const size = cellsFor(length) * CELL
        if (used + size > GATHER_BYTES) break
        if (length > 0) gathered.set(messages[index], used)
        used += size
      }
      const piece = used > 0 ? gathered.subarray(0, used) : messages[index++]
      this.write(piece, cell)
      cell = (cell + cellsFor(piece.length)) % (this.#bytes.length / CELL)
    }
  }

  /** A copy of the message that starts at `cell`. */
  read(cell: number, length: number): Uint8Array {
    if (length > SLAB_MESSAGE_BYTES) {
      const message = reserveBlock(length)
      this.#copyOut(cell, length, Buffer.from(message.buffer), 0)
      return message
    }
    // The loop below moves half a cell at a time.
    if (!this.#fits(length + CELL / 2)) this.#renew(length + CELL / 2)
    const start = this.#used
    const end = (this.#used += (length + 7) & ~7)
    if (length > LOOP_BYTES) this.#copyOut(cell, length, this.#slabBytes, start)
    else {
      const source = this.#words
      const target = this.#slabWords
      // Once optimized, this moves machine words and makes no BigInt.
      for (let to = start >> 3, from = cell << 3; to < end >> 3; to += 4, from = (from + 4) & (source.length - 1)) {
        target[to] = source[from]
        target[to + 1] = source[from + 1]
        target[to + 2] = source[from + 2]
        target[to + 3] = source[from + 3]
      }
    }
    return new Uint8Array(this.#slab, start, length)
  }

  /**
   * As {@link read}, for messages that follow one another in the ring. They are copied in one piece, and so are blank
   * until {@link finishRun}.
   */
  readInRun(cell: number, length: number, cells: number): Uint8Array {
    const size = cells * CELL
    if (length > SLAB_MESSAGE_BYTES || !this.#fits(size)) {
      this.finishRun()
      if (length > SLAB_MESSAGE_BYTES) return this.read(cell, length)
      this.#renew(size)
    }
    const message = new Uint8Array(this.#slab, this.#used, length)
    if (this.#run === 0) this.#runCell = cell
    this.#run += size
    this.#used += size
    return message
  }

  finishRun(): void {
    const run = this.#run
    this.#run = 0
    if (run > 0) this.#copyOut(this.#runCell, run, this.#slabBytes, this.#used - run)
  }

  #copyOut(cell: number, length: number, target: Buffer, at: number): void {
    const { buffer, byteOffset, length: capacity } = this.#bytes
    const first = Math.min(length, capacity - cell * CELL)
    copy(new Uint8Array(buffer, byteOffset + cell * CELL, first), target, at)
    if (first < length) copy(new Uint8Array(buffer, byteOffset, length - first), target, at + first)
  }

  /** A slab that the application has detached has a length of 0. */
  #fits(size: number): boolean {
    return this.#used + size <= this.#slabBytes.length
  }

  /** Slabs start small and grow, so that a ring that carries little holds little. */
  #renew(size: number): void {
    const length = Math.min(4 * this.#slabBytes.length + 2 * ((size + 7) & ~7), SLAB_BYTES)
    this.#slab = untransferable(new ArrayBuffer(length))
    this.#slabBytes = Buffer.from(this.#slab)
    this.#slabWords = new BigInt64Array(this.#slab)
    this.#used = 0
  }
}
