import { Buffer } from 'node:buffer'
import type { NetQueueError } from '../../base/errors.ts'
import { Stream } from '../../base/stream.ts'
import type { Contact } from '../../queue/contact.ts'
import type { Exchange } from '../exchange.ts'
import { HEADER_SIZE, Kind, Packet } from '../packet.ts'
import { FIRST_WINDOW, PIECE_COST } from './windows.ts'

const MAX_PIECE = 2 * 1024 * 1024
/**
 * A writer may reuse its buffer once it is called back. So a write is copied, or else it is called back only when it is
 * acknowledged. That is the quicker way for one this long, as long as the acknowledgements take at most so many ms.
 */
const IN_PLACE = 512 * 1024
const NEAR = 2

type Callback = (error?: Error | null) => void

/** The writing half of a stream: cuts each write into pieces that the reader has credit for. */
export class Outflow {
  /** Bytes so far. */
  offset = 0
  private readonly exchange: Exchange
  private target: { contact: Contact; id: number } | undefined
  private credit = FIRST_WINDOW
  /** The write that is under way. Without bytes, it is the end. */
  private pending: { bytes: Stream | undefined; long: boolean; inPlace: boolean; callback: Callback } | undefined
  private congested = false
  private near = true
  private failure: Error | undefined

  constructor(exchange: Exchange) {
    this.exchange = exchange
  }

  /** A write has not been sent in full. */
  get busy(): boolean {
    return this.pending?.bytes !== undefined
  }

  /** The peer has accepted the stream. */
  start(contact: Contact, id: number): void {
    this.target = { contact, id }
    this.pump()
  }

  allow(credit: number): void {
    this.credit += credit
    this.pump()
  }

  /** Without chunks, it ends the stream, and calls back when all of it is acknowledged. */
  write(chunks: Uint8Array[] | undefined, callback: Callback): void {
    if (this.failure) return callback(this.failure)
    const bytes = chunks && new Stream(chunks)
    const long = bytes !== undefined && bytes.nbytes >= IN_PLACE
    this.pending = { bytes, long, inPlace: long && this.near, callback }
    this.pump()
  }

  /** Fails the write that is under way, and any later one. */
  fail(error: Error): void {
    const { pending, target } = this
    this.failure ??= error
    this.pending = undefined
    if (pending?.inPlace && target?.contact.open)
      target.contact.whenFlushed(this.exchange.ports.streams, () => pending.callback(error))
    else pending?.callback(error)
  }

  private pump(): void {
    const { pending, target } = this
    if (!pending || !target) return
    const { contact, id } = target
    const { bytes, long, inPlace, callback } = pending
    const { clock, ports } = this.exchange
    try {
      if (!bytes) contact.send(ports.streams, new Packet(Kind.end, id, this.offset >>> 0), true)
      else if (!this.send(contact, id, bytes, inPlace)) return
    } catch (error) {
      return this.fail(error as NetQueueError)
    }
    this.pending = undefined
    if (!bytes) return contact.whenFlushed(ports.streams, callback)
    if (long) {
      const sent = clock.now()
      contact.whenFlushed(ports.streams, (error) => {
        this.near = clock.now() - sent <= NEAR
        if (inPlace) callback(error)
      })
    }
    if (!inPlace) callback()
  }

  /** Returns whether all has been sent. */
  private send(contact: Contact, id: number, bytes: Stream, inPlace: boolean): boolean {
    const port = this.exchange.ports.streams
    const longest = Math.max(Math.min(MAX_PIECE, contact.messageSize - HEADER_SIZE), 1)
    while (!bytes.empty()) {
      const size = Math.min(bytes.nbytes, longest, this.credit - PIECE_COST)
      if (size <= 0 || this.congested) return false
      const piece = inPlace ? cut(bytes, size) : copy(bytes, size)
      const roomy = contact.send(port, new Packet(Kind.data, id, this.offset >>> 0, 0, '', piece), true)
      this.offset += size
      this.credit -= size + PIECE_COST
      if (roomy) continue
      this.congested = true
      contact.whenRoomy(port, () => {
        this.congested = false
        this.pump()
      })
    }
    return true
  }
}

function cut(bytes: Stream, size: number): Stream {
  const piece = new Stream()
  for (let chunk; piece.nbytes < size && (chunk = bytes.peekChunk());) {
    piece.writeChunk(bytes.read(Math.min(size - piece.nbytes, chunk.length)))
  }
  return piece
}

function copy(bytes: Stream, size: number): Uint8Array {
  const piece = Buffer.allocUnsafe(size)
  bytes.readInto(piece)
  return piece
}
