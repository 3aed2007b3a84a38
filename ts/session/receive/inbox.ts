import { NetQueueError } from '../../base/errors.ts'
import type { Node } from '../../base/list.ts'
import { BLOCK_THRESHOLD } from '../../base/memory.ts'
import { Stream } from '../../base/stream.ts'
import { type Codec, decodeError } from '../../serializers/codec.ts'
import { LENGTH_SIZE, lengthAt, setLength } from '../../wire/batch.ts'
import { batchCost, OVERHEAD } from '../../wire/credit.ts'
import type { Budget } from '../budget.ts'
import { LongMessage, type Message, ShortMessage } from './message.ts'

/** Behind this many parcels, what arrives is copied out of its slab, which it would otherwise keep alive by itself. */
const BACKLOG = 8
/** A parcel takes some hundred bytes of heap. So behind a backlog, anything shorter than this joins the parcel before it. */
const PACKED = 2048
const PARCEL_HEAP = 300
const EMPTY = new Uint8Array(0)

/** The unread rest of a batch, or one long message. */
class Parcel {
  readonly bytes: Uint8Array
  readonly buffer: ArrayBufferLike
  readonly base: number
  /** Where the next message lies, and where the last ends. */
  at = 0
  end: number
  count: number
  next: Parcel | undefined = undefined
  /** For a long message: its bytes, or why there are none. Its `cost` is 0 if it takes up no credit. */
  long: { chunks: Uint8Array[]; size: number; cost: number; more: boolean; error?: NetQueueError } | undefined

  constructor(bytes: Uint8Array, count: number, long?: Parcel['long']) {
    this.bytes = bytes
    this.buffer = bytes.buffer
    this.base = bytes.byteOffset
    this.end = count === 0 ? 0 : bytes.length
    this.count = count
    this.long = long
  }
}

/** One peer's unread messages on one channel, still encoded. It outlives the session until it is empty. */
export class Inbox {
  readonly peer: string
  readonly channel: string
  /** The messages that take up credit, and their cost. */
  count = 0
  cost = 0
  /** Told when credit comes free. Undefined once the peer has left. */
  source: { changed(): void } | undefined = undefined
  /** For the mailbox: its place among the inboxes that hold something, and when a `get` from several peers chose it. */
  place: Node<Inbox> | undefined = undefined
  chosen = 0
  first: Parcel | undefined = undefined
  private last: Parcel | undefined = undefined
  private parcels = 0
  private readonly budget: Budget
  private charged = 0

  constructor(peer: string, channel: string, budget: Budget) {
    this.peer = peer
    this.channel = channel
    this.budget = budget
  }

  /** Brings the budget up to date. That is done once for a batch, and not for each message. */
  account(): void {
    const bytes = this.cost + this.parcels * PARCEL_HEAP
    this.budget.chargeIncoming(bytes - this.charged)
    this.charged = bytes
  }

  /** Drops everything unread. */
  clear(): void {
    this.first = this.last = undefined
    this.count = this.cost = this.parcels = 0
    this.account()
  }

  addBatch(bytes: Uint8Array, count: number): void {
    this.count += count
    this.cost += batchCost(bytes.length, count)
    if (!this.last || !this.behind || bytes.length >= PACKED) return this.push(new Parcel(this.keep(bytes), count))
    const parcel = this.pack(bytes.length, count)
    parcel.bytes.set(bytes, parcel.end - bytes.length)
  }

  addLong(chunks: Uint8Array[], size: number, more: boolean): void {
    const cost = size + OVERHEAD
    this.count++
    this.cost += cost
    if (!this.last || !this.behind || size >= PACKED || more || chunks.length > 1) {
      return this.push(new Parcel(EMPTY, 1, { chunks: chunks.map(this.keep, this), size, cost, more }))
    }
    const { bytes, end } = this.pack(LENGTH_SIZE + size, 1)
    setLength(bytes, end - size - LENGTH_SIZE, size)
    bytes.set(chunks[0], end - size)
  }

  /** Adds an error in place of a message. */
  addFailure(error: NetQueueError): void {
    this.count++
    this.cost += OVERHEAD
    this.push(new Parcel(EMPTY, 1, { chunks: [], size: 0, cost: OVERHEAD, more: false, error }))
  }

  /** Returns a message that was taken to the front. */
  restore(chunks: Uint8Array[], more: boolean): void {
    const parcel = new Parcel(EMPTY, 1, { chunks, size: new Stream(chunks).nbytes, cost: 0, more })
    parcel.next = this.first
    this.first = parcel
    this.last ??= parcel
    this.parcels++
  }

  /**
   * Removes the first message, which must be there, and returns it or why it cannot be decoded.
   * The serializer runs last, so it may read from this inbox itself.
   */
  take<In>(codec: Codec<never, In>): Message<In> | NetQueueError {
    const parcel = this.first as Parcel
    const { bytes } = parcel
    if (bytes.length === 0) return this.takeLong(codec, parcel)
    const start = parcel.at + LENGTH_SIZE
    const end = this.skipShort(parcel)
    const data = codec.view?.(bytes, start, end, parcel.buffer, parcel.base)
    return data === undefined ? this.read(codec, parcel, start, end) : new ShortMessage(this.peer, data)
  }

  /**
   * As `take`, for as many messages of the first batch as fit in `messages` and are only views. None of the application's
   * code runs meanwhile, so they are accounted for together. That is for the benchmark's size-64B.
   */
  takeViews<In>(codec: Codec<never, In>, messages: Message<In>[]): number {
    const parcel = this.first as Parcel
    const { bytes, buffer, base } = parcel
    const { peer } = this
    let { at } = parcel
    let count = 0
    if (bytes.length === 0 || codec.view === undefined) return 0
    for (; count < messages.length; count++) {
      const end = at + LENGTH_SIZE + lengthAt(bytes, at)
      const data = codec.view(bytes, at + LENGTH_SIZE, end, buffer, base)
      if (data === undefined) break
      messages[count] = new ShortMessage(peer, data)
      at = end
    }
    if (count === 0) return 0
    const cost = batchCost(at - parcel.at, count)
    parcel.at = at
    parcel.count -= count - 1
    this.free(parcel, count, cost)
    return count
  }

  /** Removes the first message unread. */
  dropOldest(): void {
    const parcel = this.first as Parcel
    if (parcel.bytes.length > 0) this.skipShort(parcel)
    else this.skipLong(parcel)
  }

  private get behind(): boolean {
    return this.parcels >= BACKLOG || this.budget.short
  }

  private read<In>(codec: Codec<never, In>, parcel: Parcel, start: number, end: number): Message<In> | NetQueueError {
    try {
      return new ShortMessage(this.peer, codec.read(parcel.bytes, start, end, parcel.buffer, parcel.base))
    } catch (cause) {
      return decodeError(cause, this.peer)
    }
  }

  private takeLong<In>(codec: Codec<never, In>, parcel: Parcel): Message<In> | NetQueueError {
    const { long } = parcel
    this.skipLong(parcel)
    if (long?.error) return long.error
    try {
      const stream = new Stream(long?.chunks)
      if (stream.nbytes !== long?.size) throw new Error('the buffer that it shared with an earlier one was detached')
      const buffers = long.chunks.map((chunk) => chunk.buffer)
      return new LongMessage(this.peer, codec.load(stream), long.more, buffers)
    } catch (cause) {
      return decodeError(cause, this.peer)
    }
  }

  /** Returns where the message ends. */
  private skipShort(parcel: Parcel): number {
    const size = lengthAt(parcel.bytes, parcel.at)
    this.free(parcel, 1, size + OVERHEAD)
    return (parcel.at += LENGTH_SIZE + size)
  }

  /** The lengths in a detached batch are gone, so its first message gives up the bytes of all. */
  private skipLong(parcel: Parcel): void {
    const cost = parcel.long?.cost ?? batchCost(parcel.end - parcel.at, 1)
    parcel.at = parcel.end
    this.free(parcel, cost > 0 ? 1 : 0, cost)
  }

  private free(parcel: Parcel, count: number, cost: number): void {
    this.count -= count
    this.cost -= cost
    if (--parcel.count === 0) {
      this.first = parcel.next
      if (--this.parcels === 0) this.last = undefined
      // The next acknowledgement would do this too, but a peer without a link gets none.
      this.account()
    }
    this.source?.changed()
  }

  private push(parcel: Parcel): void {
    if (this.last) this.last.next = parcel
    else this.first = parcel
    this.last = parcel
    this.parcels++
  }

  /** Extends the last parcel, or a new one, by `length` bytes for the caller to fill. */
  private pack(length: number, count: number): Parcel {
    let parcel = this.last as Parcel
    if (parcel.bytes.length - parcel.end < length) {
      this.push((parcel = new Parcel(new Uint8Array(Math.min(this.cost >>> 2, 8 * PACKED) + length), 0)))
    }
    parcel.end += length
    parcel.count += count
    return parcel
  }

  private keep(bytes: Uint8Array): Uint8Array {
    return this.behind && bytes.length < BLOCK_THRESHOLD ? new Uint8Array(bytes) : bytes
  }
}
