import { Buffer } from 'node:buffer'
import type { Readable } from 'node:stream'
import { Fifo } from '../../base/fifo.ts'
import type { Body } from '../packet.ts'
import { FIRST_WINDOW, PIECE_COST } from './windows.ts'

export interface InflowOwner {
  /** By how much the window may grow. */
  grow(window: number): number
  grant(credit: number): void
  /** The reader has been given the end. */
  drained(): void
}

/** The reading half of a stream: holds what has come until the reader asks for it, and then gives the credit back. */
export class Inflow {
  window = FIRST_WINDOW
  /** Bytes so far. */
  offset = 0
  /** The sender's own end has come, and has been passed on. */
  ended = false
  drained = false
  private readonly readable: Readable
  private readonly owner: InflowOwner
  private readonly pieces = new Fifo<Body>()
  /** What the sender may still send, and what it is owed. */
  private credit = FIRST_WINDOW
  private owed = 0
  private wanted = false
  private passing = false

  constructor(readable: Readable, owner: InflowOwner) {
    this.readable = readable
    this.owner = owner
  }

  /** False if the sender had no credit for it. */
  add(piece: Body): boolean {
    this.credit -= piece.size + PIECE_COST
    if (this.credit < 0) return false
    this.offset += piece.size
    this.pieces.push(this.wanted ? piece : piece.kept())
    this.pass()
    return true
  }

  end(): void {
    this.ended = true
    this.pass()
  }

  want(): void {
    this.wanted = true
    this.pass()
  }

  clear(): void {
    this.pieces.drain()
  }

  private pass(): void {
    const { pieces, readable, owner } = this
    if (this.passing) return
    this.passing = true
    try {
      for (let piece; this.wanted && (piece = pieces.shift());) this.push(piece)
    } finally {
      this.passing = false
    }
    if (this.ended) return void (pieces.length === 0 && this.finish())
    if (this.owed < this.window / 4 || readable.destroyed) return
    // A reader that has taken everything may be waiting for the window.
    const growth = pieces.length === 0 ? owner.grow(this.window) : 0
    const credit = this.owed + growth
    this.window += growth
    this.credit += credit
    this.owed = 0
    owner.grant(credit)
  }

  private push(piece: Body): void {
    this.owed += piece.size + PIECE_COST
    for (const { buffer, byteOffset, length } of piece.chunks()) {
      // A push may ask for more before it returns.
      this.wanted = false
      if (this.readable.push(Buffer.from(buffer, byteOffset, length))) this.wanted = true
    }
  }

  private finish(): void {
    if (this.drained) return
    this.drained = true
    this.readable.push(null)
    // As a socket does, a stream that was sent nothing ends without being read.
    this.readable.read(0)
    this.owner.drained()
  }
}
