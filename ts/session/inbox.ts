import { type Codec, decodeError } from '../serializers/codec.ts'
import type { NetQueueError } from '../base/errors.ts'
import { blank, Fifo } from '../base/fifo.ts'
import { BLOCK_THRESHOLD } from '../base/memory.ts'
import { LongMessage, type Message, ShortMessage } from './receive/message.ts'
import { Stream } from '../base/stream.ts'
import { LENGTH_SIZE, lengthAt } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'

/** Behind this many parcels, one is copied out of its slab, which it would otherwise keep alive all by itself. */
const BACKLOG = 64
const EMPTY = new Uint8Array(0)

/** The unread rest of a batch, or one long message. */
export class Parcel {
  readonly inbox: Inbox
  readonly peer: string
  readonly bytes: Uint8Array
  readonly buffer: ArrayBufferLike
  readonly base: number
  at = 0
  count: number
  chunks: Uint8Array[] | undefined = undefined
  more = false
  /** It stands for the missing end of a message that came in pieces. */
  error: NetQueueError | undefined = undefined
  /** A long message's cost; 0 if its credit has already gone back. */
  cost = 0

  constructor(inbox: Inbox, bytes: Uint8Array, count: number) {
    this.inbox = inbox
    this.peer = inbox.peer
    this.count = count
    this.bytes = bytes
    this.buffer = bytes.buffer
    this.base = bytes.byteOffset
  }

  /** As `Inbox.take`, but returns a failure. This must be the first parcel, and hold more than one message. */
  takeQuickly<In>(codec: Codec<never, In>): Message<In> | NetQueueError {
    const { bytes } = this
    const start = this.at + LENGTH_SIZE
    const end = (this.at = start + lengthAt(bytes, this.at))
    this.count--
    this.inbox.free(1, end - start + OVERHEAD)
    const data = codec.view?.(bytes, start, end, this.buffer, this.base) as In | undefined
    return data === undefined ? this.read(codec, start, end) : new ShortMessage(this.peer, data)
  }

  private read<In>(codec: Codec<never, In>, start: number, end: number): Message<In> | NetQueueError {
    try {
      return new ShortMessage(this.peer, codec.read(this.bytes, start, end, this.buffer, this.base))
    } catch (cause) {
      return decodeError(cause, this.peer)
    }
  }
}

/** One peer's unread messages, still encoded. It outlives the session until it is empty. */
export class Inbox {
  readonly peer: string
  /** The messages that take up credit, and their cost. */
  count = 0
  cost = 0
  /** Told when credit comes free. */
  session: { freed(): void } | undefined = undefined
  /** The mailbox has it in line. */
  listed = false
  private readonly parcels = new Fifo<Parcel>()

  constructor(peer: string) {
    this.peer = peer
  }

  get empty(): boolean {
    return this.parcels.length === 0
  }

  get first(): Parcel | undefined {
    return this.parcels.at(0)
  }

  addBatch(bytes: Uint8Array, count: number, cost: number): void {
    this.parcels.push(new Parcel(this, this.keep(bytes), count))
    this.count += count
    this.cost += cost
  }

  addLong(chunks: Uint8Array[], size: number, more: boolean): void {
    this.parcels.push(longParcel(this, chunks.map(this.keep, this), more, size + OVERHEAD))
    this.count++
    this.cost += size + OVERHEAD
  }

  addFailure(error: NetQueueError): void {
    this.parcels.push(Object.assign(longParcel(this, [], false, 0), { error }))
  }

  /** Returns a message that was taken to the front. */
  restore(chunks: Uint8Array[], more: boolean): void {
    this.parcels.unshift(longParcel(this, chunks, more, 0))
  }

  /** Removes and decodes the first message, which must be there. A failure throws, and the message is gone. */
  take<In>(codec: Codec<never, In>): Message<In> {
    const parcel = this.first as Parcel
    const start = parcel.at + LENGTH_SIZE
    this.advance(parcel)
    const { chunks, error } = parcel
    if (error) throw error
    try {
      if (!chunks) {
        return new ShortMessage(this.peer, codec.read(parcel.bytes, start, parcel.at, parcel.buffer, parcel.base))
      }
      const buffers = chunks.map((chunk) => chunk.buffer)
      return new LongMessage(this.peer, codec.load(new Stream(chunks)), parcel.more, buffers)
    } catch (cause) {
      throw decodeError(cause, this.peer)
    }
  }

  /** Removes and decodes up to `max` messages of the first parcel. Failures go to `skip`. */
  takeParcel<In>(codec: Codec<never, In>, max: number, skip: (error: NetQueueError) => void): Message<In>[] {
    const parcel = this.first as Parcel
    if (parcel.chunks) {
      try {
        return [this.take(codec)]
      } catch (error) {
        skip(error as NetQueueError)
        return []
      }
    }
    const { peer } = this
    const { bytes, buffer, base } = parcel
    const count = Math.min(parcel.count, max)
    const messages = blank<Message<In>>(count) as Message<In>[]
    const first = parcel.at
    let at = first
    let decoded = 0
    // Out of line while it is read, in case a serializer asks for messages itself.
    this.parcels.shift()
    for (let index = 0; index < count; index++) {
      const start = at + LENGTH_SIZE
      at = start + lengthAt(bytes, at)
      let data = codec.view?.(bytes, start, at, buffer, base)
      try {
        if (data === undefined) data = codec.read(bytes, start, at, buffer, base)
        messages[decoded++] = new ShortMessage(peer, data)
      } catch (cause) {
        skip(decodeError(cause, peer))
      }
    }
    if (decoded < count) messages.length = decoded
    parcel.at = at
    parcel.count -= count
    if (parcel.count > 0) this.parcels.unshift(parcel)
    this.free(count, at - first + count * (OVERHEAD - LENGTH_SIZE))
    return messages
  }

  /** Removes the first message unread. */
  dropOldest(): void {
    this.advance(this.first as Parcel)
  }

  private advance(parcel: Parcel): void {
    if (parcel.chunks) {
      this.parcels.shift()
      if (parcel.cost > 0) this.free(1, parcel.cost)
      return
    }
    const size = lengthAt(parcel.bytes, parcel.at)
    parcel.at += LENGTH_SIZE + size
    if (--parcel.count === 0) this.parcels.shift()
    this.free(1, size + OVERHEAD)
  }

  /** Gives the credit of messages back. */
  free(count: number, cost: number): void {
    this.count -= count
    this.cost -= cost
    this.session?.freed()
  }

  private keep(bytes: Uint8Array): Uint8Array {
    return this.parcels.length >= BACKLOG && bytes.length < BLOCK_THRESHOLD ? bytes.slice() : bytes
  }
}

function longParcel(inbox: Inbox, chunks: Uint8Array[], more: boolean, cost: number): Parcel {
  const parcel = new Parcel(inbox, EMPTY, 1)
  parcel.chunks = chunks
  parcel.more = more
  parcel.cost = cost
  return parcel
}
