import type { NetQueueError } from '../base/errors.ts'
import { MORE } from '../wire/frame.ts'
import { LENGTH_SIZE, lengthAt } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import type { Receipt } from './receipt.ts'
import type { Slab } from './slab.ts'

const NONE: readonly Uint8Array[] = []

/** What an outbox holds: a run of short messages in a slab, or one long message in the caller's memory. */
export class Entry {
  /** Its place in the order of puts. The parts of an entry that was cut share it. */
  readonly ordinal: number
  count = 0
  cost = 0
  /** No message in it is longer. For a long message, its length. */
  longest = 0
  slab: Slab | undefined = undefined
  start = 0
  end = 0
  chunks = NONE
  flags = 0
  /** The promise of the plain puts in it, which they share. */
  promise: Promise<void> | undefined = undefined
  receipts: Receipt[] | undefined = undefined
  /** Some of it has no promise. */
  posted = false
  /** Some of it has been given to a link, so it can no longer be withdrawn. */
  started = false
  /** The cost that may still join it without meeting any limit. */
  slack = 0
  /** The link reads its memory until `written` reaches this. */
  mark = 0

  constructor(ordinal: number) {
    this.ordinal = ordinal
  }

  await(receipt: Receipt): void {
    if (this.receipts) this.receipts.push(receipt.share())
    else this.receipts = [receipt.share()]
  }

  /** Makes it one long message. */
  hold(chunks: readonly Uint8Array[], size: number): this {
    this.slab?.drop()
    this.slab = undefined
    this.chunks = chunks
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
    this.count -= count
    this.cost -= cost
    if (this.count === 1) this.longest = lengthAt(slab.bytes, at)
    return front
  }

  /** Takes the first `size` bytes of a long message as a piece, which travels as a message of its own. */
  cutPiece(size: number): Entry {
    const piece = this.part().hold(slice(this.chunks, 0, size), size)
    piece.flags = MORE
    piece.started = this.started = true
    this.hold(slice(this.chunks, size, this.longest - size), this.longest - size)
    return piece
  }

  /** Frees its memory and settles its share of every promise. */
  finish(error?: NetQueueError): void {
    this.slab?.drop()
    const receipts = this.receipts
    this.slab = this.receipts = this.promise = undefined
    this.chunks = NONE
    this.count = this.cost = 0
    if (!receipts) return
    for (const receipt of receipts) {
      if (error) receipt.fail(error)
      receipt.done()
    }
  }

  private part(): Entry {
    const part = new Entry(this.ordinal)
    part.posted = this.posted
    part.started = this.started
    part.receipts = this.receipts?.map((receipt) => receipt.share())
    return part
  }
}

/** `length` bytes from `offset` of the chunks taken as one, as views. */
export function slice(chunks: readonly Uint8Array[], offset: number, length: number): Uint8Array[] {
  const parts: Uint8Array[] = []
  for (let index = 0; length > 0 && index < chunks.length; index++) {
    const chunk = chunks[index]
    if (offset >= chunk.length) {
      offset -= chunk.length
      continue
    }
    const count = Math.min(chunk.length - offset, length)
    parts.push(count === chunk.length ? chunk : chunk.subarray(offset, offset + count))
    offset = 0
    length -= count
  }
  return parts
}
