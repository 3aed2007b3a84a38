import { Buffer } from 'node:buffer'
import { readUtf8 } from '../utf8.ts'
import { MAX_BIGINT, within } from './format.ts'
import { checkHeap } from './heap.ts'
import { NO_BYTES } from './writer.ts'

const float64 = new Float64Array(1)
const floatBytes = new Uint8Array(float64.buffer)
const float32 = new Float32Array(float64.buffer)

/** @internal Reads MessagePack's scalars, never past `end`, and keeps count of what the message has claimed. */
export class Reader {
  protected bytes = NO_BYTES
  protected at = 0
  protected end = 0
  /** How many more values the containers may declare. Each takes a byte, so in all no more than the body's length. */
  protected undeclared = 0
  protected heap = 0

  /** Steps over `count` bytes and returns where they start. */
  protected take(count: number): number {
    const at = this.at
    if (count > this.end - at) this.cutShort(count)
    this.at = at + count
    return at
  }

  private cutShort(count: number): never {
    throw new Error(`it is cut short: ${count} bytes are needed and ${this.end - this.at} are left`)
  }

  /** Admits a container of `values` values before anything is allocated for it. */
  protected declare(values: number, cost: number): void {
    this.undeclared -= values
    if (this.undeclared < 0) throw new Error('it declares more values than it has bytes')
    this.charge(cost)
  }

  protected charge(cost: number): void {
    checkHeap((this.heap += cost))
  }

  protected byte(): number {
    return this.bytes[this.take(1)]
  }

  protected uint16(): number {
    const at = this.take(2)
    return (this.bytes[at] << 8) | this.bytes[at + 1]
  }

  protected int32(): number {
    const at = this.take(4)
    const bytes = this.bytes
    return (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]
  }

  /** An integer of 1, 2 or 4 bytes, for a `width` of 0, 1 or 2. */
  protected unsigned(width: number): number {
    return width === 0 ? this.byte() : width === 1 ? this.uint16() : this.int32() >>> 0
  }

  protected float(size: 4 | 8): number {
    const last = this.take(size) + size - 1
    const bytes = this.bytes
    for (let i = 0; i < size; i++) floatBytes[i] = bytes[last - i]
    const value = size === 8 ? float64[0] : float32[0]
    // V8 marks the holes of an array with one particular NaN, so a peer does not get to choose the bits.
    return Number.isNaN(value) ? NaN : value
  }

  protected int64(signed: boolean): bigint {
    const high = this.int32()
    return (BigInt(signed ? high : high >>> 0) << 32n) | BigInt(this.int32() >>> 0)
  }

  /** A sign byte and a magnitude, `length` bytes in all. */
  protected bigint(length: number): bigint {
    const sign = length < 2 ? -1 : this.byte()
    if (sign !== 0 && sign !== 1) throw new Error('a bigint is malformed')
    const magnitude = BigInt(`0x${this.decode(within(length - 1, MAX_BIGINT, 'bytes of a bigint'), 'hex')}`)
    return sign === 1 ? -magnitude : magnitude
  }

  protected utf8(length: number): string {
    const at = this.take(length)
    if (length > 8) this.charge(2 * length)
    return readUtf8(this.bytes, at, at + length)
  }

  protected utf16(length: number): string {
    if (length % 2 !== 0) throw new Error('a UTF-16 string has an odd length')
    return this.decode(length, 'utf16le')
  }

  private decode(length: number, encoding: BufferEncoding): string {
    const at = this.take(length)
    this.charge(length)
    return Buffer.from(this.bytes.buffer, this.bytes.byteOffset + at, length).toString(encoding)
  }
}
