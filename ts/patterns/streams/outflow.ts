import type { NetQueueError } from '../../base/errors.ts'
import { BLOCK_THRESHOLD } from '../../base/memory.ts'
import { Stream } from '../../base/stream.ts'
import type { Contact, Port } from '../../queue/contact.ts'
import { HEADER_SIZE, Kind, Packet } from '../packet.ts'
import type { Blocks } from './blocks.ts'
import { FIRST_WINDOW, PIECE_COST } from './windows.ts'

const MAX_PIECE = 2 * 1024 * 1024

type Callback = (error?: Error | null) => void

export interface Target {
  readonly contact: Contact
  readonly id: number
  readonly blocks: Blocks
}

/** The writing half of a stream: cuts each write into pieces that the reader has credit for. */
export class Outflow {
  /** Bytes so far. */
  offset = 0
  private readonly port: Port<Packet>
  private target: Target | undefined
  private credit = FIRST_WINDOW
  /** The write that is under way. Without bytes, it is the end. */
  private pending: { bytes: Stream | undefined; callback: Callback } | undefined
  private congested = false
  private failure: Error | undefined

  constructor(port: Port<Packet>) {
    this.port = port
  }

  /** A write has not been sent in full. */
  get busy(): boolean {
    return this.pending?.bytes !== undefined
  }

  /** The peer has accepted the stream. */
  start(target: Target): void {
    this.target = target
    this.pump()
  }

  allow(credit: number): void {
    this.credit += credit
    this.pump()
  }

  /** Without chunks, it ends the stream, and calls back when all of it is acknowledged. */
  write(chunks: Uint8Array[] | undefined, callback: Callback): void {
    if (this.failure) return callback(this.failure)
    this.pending = { bytes: chunks && new Stream(chunks), callback }
    this.pump()
  }

  /** Fails the write that is under way, and any later one. */
  fail(error: Error): void {
    const { pending } = this
    this.failure ??= error
    this.pending = this.target = undefined
    pending?.callback(error)
  }

  private pump(): void {
    const { pending, target, port } = this
    if (!pending || !target) return
    const { bytes, callback } = pending
    try {
      if (!bytes) target.contact.send(port, new Packet(Kind.end, target.id, this.offset >>> 0), true)
      else if (!this.send(target, bytes)) return
    } catch (error) {
      return this.fail(error as NetQueueError)
    }
    this.pending = undefined
    if (bytes) callback()
    else target.contact.whenFlushed(port, callback)
  }

  /** Returns whether all has been sent. */
  private send({ contact, id, blocks }: Target, bytes: Stream): boolean {
    const { port } = this
    const longest = Math.max(Math.min(MAX_PIECE, contact.messageSize - HEADER_SIZE), 1)
    while (!bytes.empty()) {
      const size = Math.min(bytes.nbytes, longest, this.credit - PIECE_COST)
      if (size <= 0 || this.congested) return false
      const piece = blocks.take(size)
      bytes.readInto(piece)
      const roomy = contact.send(port, new Packet(Kind.data, id, this.offset >>> 0, 0, '', piece), true)
      this.offset += size
      this.credit -= size + PIECE_COST
      if (size >= BLOCK_THRESHOLD) contact.whenFlushed(port, (error) => error ?? blocks.give(piece))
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
