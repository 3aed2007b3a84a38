import { LENGTH_SIZE, setLength } from '../wire/batch.ts'
import { FULL_SLAB, Slab } from './slab.ts'

const NO_BYTES = new Uint8Array(0)

/** Where the next short message is written: a place in one slab after another. */
export class Cursor {
  slab: Slab | undefined = undefined
  /** The slab's memory and its length, which are a step nearer here. */
  bytes: Uint8Array = NO_BYTES
  size = 0
  at = 0
  /** Bytes used since it last rested, and the time before, up to a slab. That decides which slab it starts with. */
  private burst = 0
  private lastBurst = 0

  /** What the slab would have left after a message of this length. */
  roomAfter(size: number): number {
    return this.size - this.at - LENGTH_SIZE - size
  }

  /** Moves to a new slab, which has room for a message of this length. */
  advance(size: number): void {
    const slab = Slab.take(Math.max(LENGTH_SIZE + size, this.lastBurst), this.slab)
    this.leave()
    this.slab = slab
    this.bytes = slab.bytes
    this.size = slab.bytes.length | 0
  }

  /** Copies a message in behind the room for its length, and stays where it is. */
  write(chunks: readonly Uint8Array[]): void {
    const { bytes } = this
    let at = this.at + LENGTH_SIZE
    for (const chunk of chunks) {
      bytes.set(chunk, at)
      at += chunk.length
    }
  }

  /** Holds no memory until the next message. */
  rest(): void {
    if (!this.slab) return
    this.leave()
    this.lastBurst = this.burst
    this.burst = 0
  }

  private leave(): void {
    this.burst = Math.min(this.burst + this.at, FULL_SLAB)
    this.slab?.drop()
    this.slab = undefined
    this.bytes = NO_BYTES
    this.size = this.at = 0
  }
}

/** Where short messages for all peers are written once. Each peer's outbox then refers to the same bytes. */
export class SharedCursor extends Cursor {
  /** Where the last message starts, with its length field. */
  start = 0
  /** How many messages it has taken in all. */
  count = 0

  add(chunks: readonly Uint8Array[], size: number): this {
    if (this.roomAfter(size) < 0) this.advance(size)
    this.write(chunks)
    this.start = this.at
    setLength(this.bytes, this.start, size)
    this.at += LENGTH_SIZE + size
    this.count++
    return this
  }
}
