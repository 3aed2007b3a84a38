import { Buffer } from 'node:buffer'
import { writeShortAscii, writeUtf8 } from '../utf8.ts'
import { Extension, MAX_BIGINT, MAX_BODY, within } from './format.ts'

const float = new Float64Array(1)
const floatBytes = new Uint8Array(float.buffer)

/** @internal */
export const NO_BYTES: Uint8Array = new Uint8Array(0)

function stringHeaderSize(length: number): number {
  return length < 0x20 ? 1 : length < 0x100 ? 2 : length < 0x10000 ? 3 : 5
}

/**
 * @internal Writes MessagePack's scalars and headers, each in its shortest form. It starts in the caller's memory, and
 * moves to memory of its own when that runs out.
 */
export class Writer {
  protected bytes = NO_BYTES
  protected start = 0
  protected at = 0
  protected limit = 0

  /** Makes room for `count` more bytes. It may move what has been written, but not relative to `start`. */
  protected reserve(count: number): void {
    if (count > this.limit - this.at) this.grow(count)
  }

  private grow(count: number): void {
    const written = this.bytes.subarray(this.start, this.at)
    const needed = within(written.length + count, MAX_BODY, 'bytes outside large binary values')
    this.bytes = new Uint8Array(Math.min(Math.max(needed, 2 * written.length) + 256, MAX_BODY))
    this.bytes.set(written)
    this.start = 0
    this.at = written.length
    this.limit = this.bytes.length
  }

  protected byte(value: number): void {
    this.reserve(1)
    this.bytes[this.at++] = value
  }

  protected raw(bytes: Uint8Array): void {
    this.reserve(bytes.length)
    this.bytes.set(bytes, this.at)
    this.at += bytes.length
  }

  /** A byte, then the low `size` bytes of `value`, big-endian. */
  protected sized(code: number, size: number, value: number): void {
    this.reserve(1 + size)
    const { bytes, at } = this
    bytes[at] = code
    for (let i = size; i > 0; i--, value >>= 8) bytes[at + i] = value
    this.at = at + 1 + size
  }

  /** The first of three codes whose 1, 2 or 4 bytes hold `value`. */
  protected unsigned(code: number, value: number): void {
    if (value < 0x100) this.sized(code, 1, value)
    else if (value < 0x10000) this.sized(code + 1, 2, value)
    else this.sized(code + 2, 4, value)
  }

  protected number(value: number): void {
    if (value >>> 0 === value && (value !== 0 || 1 / value > 0)) {
      if (value < 0x80) this.byte(value)
      else this.unsigned(0xcc, value)
    } else if (value < 0 && (value | 0) === value) {
      if (value >= -0x20) this.byte(value)
      else if (value >= -0x80) this.sized(0xd0, 1, value)
      else if (value >= -0x8000) this.sized(0xd1, 2, value)
      else this.sized(0xd2, 4, value)
    } else if (Number.isNaN(value)) {
      // One pattern for every NaN, whichever the processor made.
      this.sized(0xcb, 3, 0x7ff800)
      this.sized(0, 4, 0)
    } else {
      this.reserve(9)
      const { bytes, at } = this
      float[0] = value
      bytes[at] = 0xcb
      for (let i = 0; i < 8; i++) bytes[at + 8 - i] = floatBytes[i]
      this.at = at + 9
    }
  }

  protected bigint(value: bigint): void {
    if (value >= -(2n ** 63n) && value < 2n ** 64n) {
      this.sized(value < 2n ** 63n ? 0xd3 : 0xcf, 4, Number(BigInt.asIntN(32, value >> 32n)))
      const low = Number(BigInt.asIntN(32, value))
      this.sized(low >> 24, 3, low)
      return
    }
    const digits = (value < 0n ? -value : value).toString(16)
    const length = within(Math.ceil(digits.length / 2), MAX_BIGINT, 'bytes of a bigint')
    this.extension(Extension.bigint, 1 + length)
    this.byte(value < 0n ? 1 : 0)
    this.raw(Buffer.from(digits.padStart(2 * length, '0'), 'hex'))
  }

  protected string(text: string): void {
    const { bytes, at } = this
    if (text.length < this.limit - at && writeShortAscii(text, bytes, at + 1)) {
      bytes[at] = 0xa0 | text.length
      this.at = at + 1 + text.length
    } else if (text.isWellFormed()) {
      this.utf8(text)
    } else {
      this.extension(Extension.utf16, 2 * text.length)
      this.raw(Buffer.from(text, 'utf16le'))
    }
  }

  /** Writes the text behind the header that it would have as ASCII, and moves it if it needs a longer one. */
  private utf8(text: string): void {
    if (5 + 3 * text.length > this.limit - this.at) this.reserve(5 + Buffer.byteLength(text))
    const from = this.at + stringHeaderSize(text.length)
    const length = writeUtf8(text, this.bytes, from, this.limit) - from
    const to = this.at + stringHeaderSize(length)
    if (to !== from) this.bytes.copyWithin(to, from, from + length)
    if (length < 0x20) this.byte(0xa0 | length)
    else this.unsigned(0xd9, length)
    this.at += length
  }

  protected arrayHeader(count: number): void {
    if (count < 0x10) this.byte(0x90 | count)
    else if (count < 0x10000) this.sized(0xdc, 2, count)
    else this.sized(0xdd, 4, count)
  }

  /** Fills in the one byte that was left for a map's header at `start + place`, widening it if need be. */
  protected closeMap(place: number, count: number): void {
    if (count < 0x10) {
      this.bytes[this.start + place] = 0x80 | count
      return
    }
    const size = count < 0x10000 ? 2 : 4
    this.reserve(size)
    const end = this.at
    this.at = this.start + place
    this.bytes.copyWithin(this.at + 1 + size, this.at + 1, end)
    this.sized(size === 2 ? 0xde : 0xdf, size, count)
    this.at = end + size
  }

  /** The header of an extension whose `length` bytes follow. */
  protected extension(type: number, length: number): void {
    const power = 31 - Math.clz32(length)
    if (length <= 16 && length === 1 << power) this.byte(0xd4 + power)
    else this.unsigned(0xc7, length)
    this.byte(type)
  }
}
