import { Stream } from '../../base/stream.ts'
import { Op } from './opcodes.ts'

const FRAME_HEADER = 9
const FIRST_BUFFER = 512
const LARGEST_BUFFER = 64 * 1024
/** Data this long becomes a chunk of its own rather than being copied. */
const IN_PLACE = 16 * 1024

/**
 * @internal The bytes of one protocol 5 pickle. Opcodes gather in frames, which Python reads in one call each; long
 * data stands between frames, where Python reads it straight into the object.
 */
export class Output {
  readonly #stream = new Stream()
  /** Never from Node's shared pool, since loaded bytes are views of it. */
  #buffer = Buffer.alloc(FIRST_BUFFER)
  /** Where the bytes that are not yet a chunk start. */
  #start = 0
  /** Where the open frame's header belongs, or -1. */
  #frame = -1
  #at = 2

  constructor() {
    this.#buffer[0] = Op.PROTO
    this.#buffer[1] = 5
  }

  op(op: number): void {
    this.#begin(op, 0)
  }

  /** An opcode with an unsigned argument. */
  uint(op: number, width: 1 | 2 | 4, value: number): void {
    const at = this.#begin(op, width)
    this.#buffer.writeUIntLE(value, at, width)
  }

  float(value: number): void {
    const at = this.#begin(Op.BINFLOAT, 8)
    this.#buffer.writeDoubleBE(value, at)
  }

  /** A well-formed string of at most 85 code units, which cannot pass 255 bytes. */
  shortText(text: string): void {
    const at = this.#begin(Op.SHORT_BINUNICODE, 1 + text.length * 3)
    const length = this.#buffer.write(text, at + 1)
    this.#buffer[at] = length
    this.#at = at + 1 + length
  }

  /** An opcode, the length of `bytes`, and `bytes`. */
  data(op: number, width: 1 | 4 | 8, bytes: Uint8Array): void {
    const inPlace = bytes.length >= IN_PLACE
    if (inPlace) this.#closeFrame()
    const at = inPlace ? this.#place(op, width) : this.#begin(op, width + bytes.length)
    if (width === 8) this.#buffer.writeBigUInt64LE(BigInt(bytes.length), at)
    else this.#buffer.writeUIntLE(bytes.length, at, width)
    if (!inPlace) return this.#buffer.set(bytes, at + width)
    this.#cut()
    this.#stream.writeChunk(bytes)
  }

  finish(): Stream {
    this.op(Op.STOP)
    this.#cut()
    const whole = new Stream(this.#stream.copy().readChunks())
    if (whole.nbytes !== this.#stream.nbytes) throw new Error('a buffer in it was transferred or resized meanwhile')
    return whole
  }

  /** Writes an opcode inside a frame, and returns where its `size` bytes of argument go. */
  #begin(op: number, size: number): number {
    this.#reserve(FRAME_HEADER + 1 + size)
    if (this.#frame < 0) {
      this.#frame = this.#at
      this.#at += FRAME_HEADER
    }
    return this.#place(op, size)
  }

  #place(op: number, size: number): number {
    this.#reserve(1 + size)
    this.#buffer[this.#at] = op
    this.#at += 1 + size
    return this.#at - size
  }

  #reserve(size: number): void {
    if (this.#at + size <= this.#buffer.length) return
    this.#cut()
    this.#buffer = Buffer.alloc(Math.max(size, Math.min(this.#buffer.length * 4, LARGEST_BUFFER)))
    this.#start = this.#at = 0
  }

  #closeFrame(): void {
    if (this.#frame < 0) return
    this.#buffer[this.#frame] = Op.FRAME
    this.#buffer.writeUInt32LE(this.#at - this.#frame - FRAME_HEADER, this.#frame + 1)
    this.#buffer.writeUInt32LE(0, this.#frame + 5)
    this.#frame = -1
  }

  #cut(): void {
    this.#closeFrame()
    if (this.#at > this.#start) this.#stream.writeChunk(this.#buffer.subarray(this.#start, this.#at))
    this.#start = this.#at
  }
}
