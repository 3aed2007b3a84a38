import { Stream } from '../../base/stream.ts'
import { LENGTH_SIZE, lengthAt } from '../../wire/batch.ts'
import { OVERHEAD } from '../../wire/credit.ts'
import { MORE } from '../../wire/frame.ts'
import type { Budget } from '../budget.ts'
import { Payload } from './payload.ts'
import type { Slab } from './slab.ts'

const NONE: readonly Uint8Array[] = []

/** What an outbox holds: a batch of short messages in a slab, or one long message. */
export class Entry {
  /** The ordinal of its first message; the others follow without a gap. The pieces of one message share an ordinal. */
  first: number
  /** 0 once it is finished. */
  count = 0
  cost = 0
  /** No message in it is longer. For a long message, its length. */
  longest = 0
  slab: Slab | undefined = undefined
  start = 0
  end = 0
  payload: Payload | undefined = undefined
  /** The part of the payload that this entry sends. */
  chunks = NONE
  flags = 0
  /** A put waits for some of it. */
  awaited = false
  /** Some of it has been given to a link, so it can no longer be withdrawn. */
  started = false
  /** The link reads its memory until `written` reaches this. */
  mark = 0

  constructor(first: number) {
    this.first = first
  }

  get last(): number {
    return this.first + this.count - 1
  }

  /** Makes it one long message: the whole payload, or `size` bytes of it in `chunks`. */
  hold(payload: Payload, chunks?: readonly Uint8Array[], size = payload.size): this {
    payload.retain()
    this.finish()
    this.payload = payload
    this.chunks = chunks ?? payload.chunks
    this.count = 1
    this.longest = size
    this.cost = size + OVERHEAD
    return this
  }

  /** Takes messages off the front of a batch for as long as `allow` agrees to their totals. Undefined if it takes none. */
  cutBatch(allow: (count: number, cost: number, length: number) => boolean): Entry | undefined {
    const slab = this.slab as Slab
    let count = 0
    let cost = 0
    let longest = 0
    let at = this.start
    // The last message always stays: a caller that wants them all takes the entry itself.
    while (count < this.count - 1) {
      const size = lengthAt(slab.bytes, at)
      const next = at + LENGTH_SIZE + size
      if (!allow(count + 1, cost + size + OVERHEAD, next - this.start)) break
      count++
      cost += size + OVERHEAD
      longest = Math.max(longest, size)
      at = next
    }
    if (count === 0) return undefined
    const front = Object.assign(this.part(), { slab: slab.retain(), start: this.start, end: at, count, cost, longest })
    this.start = at
    this.first += count
    this.count -= count
    this.cost -= cost
    if (this.count === 1) this.longest = lengthAt(slab.bytes, at)
    return front
  }

  /** Takes the first `size` bytes of its only message as a piece, which travels as a message of its own. */
  cutPiece(size: number): Entry {
    const { slab } = this
    if (slab) this.hold(new Payload([slab.bytes.slice(this.start + LENGTH_SIZE, this.end)], slab.budget as Budget))
    const payload = this.payload as Payload
    const rest = new Stream(this.chunks)
    const front: Uint8Array[] = []
    for (let left = size, chunk; left > 0 && (chunk = rest.peekChunk()); left -= chunk.length) {
      front.push(rest.read(Math.min(left, chunk.length)))
    }
    this.started = true
    const piece = this.part().hold(payload, front, size)
    piece.flags = MORE
    this.hold(payload, rest.readChunks(), this.longest - size)
    return piece
  }

  /** Lets go of its memory. */
  finish(): void {
    this.slab?.drop()
    this.payload?.drop()
    this.slab = this.payload = undefined
    this.chunks = NONE
    this.count = this.cost = 0
  }

  private part(): Entry {
    const part = new Entry(this.first)
    part.awaited = this.awaited
    part.started = this.started
    return part
  }
}
