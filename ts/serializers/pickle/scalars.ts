import { isUtf8 } from 'node:buffer'
import { refuse } from './limits.ts'

/** @internal A Python int as JavaScript sees it: a number where that is exact, else a bigint. */
export function narrowed(value: bigint): number | bigint {
  const number = Number(value)
  return Number.isSafeInteger(number) ? number : value
}

/** @internal Reads a little-endian two's complement integer of any length. */
export function decodeInteger(bytes: Buffer): number | bigint {
  if (bytes.length === 0) return 0
  if (bytes.length <= 6) return bytes.readIntLE(0, bytes.length)
  return narrowed(BigInt.asIntN(bytes.length * 8, BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`)))
}

/** @internal The reverse of {@link decodeInteger}. */
export function encodeInteger(value: bigint): Buffer {
  // One digit more than the magnitude needs leaves room for the sign.
  const size = Math.ceil(((value < 0n ? -value : value).toString(16).length + 1) / 2)
  const digits = BigInt.asUintN(size * 8, value).toString(16)
  return Buffer.from(digits.padStart(size * 2, '0'), 'hex').reverse()
}

/** @internal Reads UTF-8 in which, as in Python's pickles, a lone surrogate is encoded like any other character. */
export function decodeText(source: Buffer, start: number, end: number): string {
  const text = source.toString('utf8', start, end)
  if (!text.includes('\ufffd')) return text
  const bytes = source.subarray(start, end)
  if (isUtf8(bytes)) return text

  // Each surrogate is swapped for a valid character of the same length, and put back once the rest is decoded.
  const patched = Buffer.from(bytes)
  for (let at = 0; at < patched.length - 1; at++) if (isSurrogate(patched, at)) patched[at] = 0xee
  if (!isUtf8(patched)) refuse('a string is not UTF-8')
  const units = Buffer.from(patched.toString('utf8'), 'utf16le')
  for (let at = 0, unit = 0; at < bytes.length; at++) {
    if (isSurrogate(bytes, at)) units[unit * 2 + 1] -= 0x10
    if ((bytes[at] & 0xc0) !== 0x80) unit += bytes[at] >= 0xf0 ? 2 : 1
  }
  return units.toString('utf16le')
}

function isSurrogate(bytes: Buffer, at: number): boolean {
  return bytes[at] === 0xed && bytes[at + 1] >= 0xa0
}

/** @internal The reverse of {@link decodeText}. */
export function encodeText(text: string): Buffer {
  // Node writes a lone surrogate as U+FFFD, which takes the same three bytes.
  const bytes = Buffer.from(text)
  if (text.isWellFormed()) return bytes
  let at = 0
  for (const character of text) {
    const unit = character.charCodeAt(0)
    if (!character.isWellFormed()) bytes.set([0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f)], at)
    at += Buffer.byteLength(character)
  }
  return bytes
}
