import { chunksOf, type Codec, encodeError } from '../../serializers/codec.ts'
import { LENGTH_SIZE, MAX_SHORT, setLength } from '../../wire/batch.ts'
import type { Budget } from '../budget.ts'
import type { SessionSettings } from '../options.ts'
import { Payload } from './payload.ts'
import { FULL_SLAB, Slab } from './slab.ts'

const NO_BYTES = new Uint8Array(0)

/** A serializer is writing into a slab. If it sends something itself, no cursor may move meanwhile. */
let encoding = false

/** Where the next short message is written: a place in one slab after another. */
export class Cursor {
  slab: Slab | undefined = undefined
  /** Where the next message's length goes. */
  at = 0
  /** The slab's memory and its length, copied here for the speed of `encode`. */
  private bytes: Uint8Array = NO_BYTES
  private size = 0
  /** Messages up to this long are copied into a batch. */
  private readonly shortSize: number
  private readonly budget: Budget
  /** Bytes used since it last rested, and the time before, up to a slab. That decides which slab it starts with. */
  private burst = 0
  private lastBurst = 0

  constructor({ putMerge, efficientSize, transportSize }: SessionSettings['connection'], budget: Budget) {
    this.budget = budget
    this.shortSize = putMerge ? Math.min(efficientSize - 1, MAX_SHORT, transportSize - LENGTH_SIZE) : -1
  }

  /**
   * Serializes `data`. A short message is written at the cursor, which stays where it is, and its length is returned.
   * Throws `ENCODE`.
   */
  encode<Out>(codec: Codec<Out, unknown>, data: Out): number | Payload {
    if (encoding) return new Payload(serializeApart(codec, data), this.budget)
    if (this.size === 0) this.advance(0)
    const { bytes, at } = this
    const start = at + LENGTH_SIZE
    let written
    encoding = true
    try {
      written = codec.write(data, bytes, start, Math.min(start + this.shortSize, this.size))
      if (typeof written !== 'number') written = new Payload(chunksOf(written), this.budget)
    } catch (cause) {
      encoding = false
      throw encodeError(cause)
    }
    encoding = false
    if (typeof written !== 'number') return written.size > this.shortSize ? written : this.write(written)
    setLength(bytes, at, written - start)
    return written - start
  }

  /**
   * As `encode`, for a value of at most `most` bytes that is only copied; otherwise it returns a negative number.
   * That is worth a tenth on the benchmark's size-64B.
   */
  encodePlain<Out>(codec: Codec<Out, unknown>, data: Out, most: number): number {
    const { bytes, at } = this
    const start = at + LENGTH_SIZE
    if (encoding || codec.copy === undefined) return -1
    let size = -1
    encoding = true
    try {
      size = codec.copy(data, bytes, start, start + Math.min(most, this.shortSize)) - start
    } catch {
      // `encode` meets the same error, and reports it.
    }
    encoding = false
    if (size >= 0) setLength(bytes, at, size)
    return size
  }

  /** Writes the message that lies at another cursor here too. */
  copy(source: Cursor, size: number): void {
    this.write({ chunks: [source.view(size)], size })
  }

  /** The message at the cursor. */
  view(size: number): Uint8Array {
    return this.bytes.subarray(this.at + LENGTH_SIZE, this.at + LENGTH_SIZE + size)
  }

  /** What the slab would have left after a message of this length. */
  roomAfter(size: number): number {
    return this.size - this.at - LENGTH_SIZE - size
  }

  /** Moves on if the slab would not take a message of this length. Returns whether it has left a full-size one. */
  makeRoom(size: number): boolean {
    if (this.roomAfter(size) >= 0) return false
    const full = this.size === FULL_SLAB
    this.advance(size)
    return full
  }

  /** Holds no memory until the next message. */
  rest(): void {
    if (!this.slab || encoding) return
    this.leave()
    this.lastBurst = this.burst
    this.burst = 0
  }

  private write({ chunks, size }: Pick<Payload, 'chunks' | 'size'>): number {
    this.makeRoom(size)
    const { bytes } = this
    let at = this.at + LENGTH_SIZE
    for (const chunk of chunks) {
      bytes.set(chunk, at)
      at += chunk.length
    }
    // A subclass may overstate its length, and the slab holds what was once sent to other peers.
    if (at !== this.at + LENGTH_SIZE + size) throw encodeError(new RangeError('its length changed while it was copied'))
    setLength(bytes, this.at, size)
    return size
  }

  private advance(size: number): void {
    const slab = Slab.take(LENGTH_SIZE + size, this.lastBurst, this.slab, this.budget)
    this.leave()
    this.slab = slab
    this.bytes = slab.bytes
    this.size = slab.bytes.length | 0
  }

  private leave(): void {
    this.burst = Math.min(this.burst + this.at, FULL_SLAB)
    this.slab?.drop()
    this.slab = undefined
    this.bytes = NO_BYTES
    this.size = this.at = 0
  }
}

function serializeApart<Out>(codec: Codec<Out, unknown>, data: Out): Uint8Array[] {
  try {
    const written = codec.write(data, NO_BYTES, 0, 0)
    return typeof written === 'number' ? [] : chunksOf(written)
  } catch (cause) {
    throw encodeError(cause)
  }
}
