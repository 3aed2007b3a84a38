import { Buffer, isUtf8 } from 'node:buffer'

/** What `Buffer`'s `write` and `toString` call. They take any `Uint8Array`, which saves making a view per message. */
interface Codecs {
  utf8Write(this: Uint8Array, text: string, offset: number, length: number): number
  utf8Slice(this: Uint8Array, start: number, end: number): string
}
const { utf8Write, utf8Slice } = Buffer.prototype as Codecs
const { fromCharCode } = String

// Up to these lengths, JavaScript is cheaper than a call into Node. Each is worth over 40% on the benchmark's `objects`.
const SHORT_WRITE = 31
const SHORT_READ = 12

/** @internal Writes `text` if it is short and ASCII, and says whether it did. There must be room for its length. */
export function writeShortAscii(text: string, target: Uint8Array, offset: number): boolean {
  const length = text.length
  if (length > SHORT_WRITE) return false
  let bits = 0
  for (let i = 0; i < length; i++) {
    const code = text.charCodeAt(i)
    bits |= code
    target[offset + i] = code
  }
  return bits < 0x80
}

/**
 * @internal Writes well-formed `text` at `target[offset]` and returns where it ends, or -1 if it would pass `limit`.
 * No byte outside that range is touched.
 */
export function writeUtf8(text: string, target: Uint8Array, offset: number, limit: number): number {
  const room = limit - offset
  if (text.length > room || (text.length * 3 > room && Buffer.byteLength(text) > room)) return -1
  return offset + utf8Write.call(target, text, offset, Math.min(room, text.length * 3))
}

/** @internal Decodes `source[start..end]`, and throws if it is not UTF-8. */
export function readUtf8(source: Uint8Array, start: number, end: number): string {
  if (end - start <= SHORT_READ) {
    let bits = 0
    for (let at = start; at < end; at++) bits |= source[at]
    if (bits < 0x80) return readShortAscii(source, start, end)
  }
  const text = utf8Slice.call(source, start, end)
  // Every malformed sequence decodes to U+FFFD, so a text without one needs no second pass.
  if (text.includes('\ufffd') && !isUtf8(source.subarray(start, end))) throw new Error('a string is not valid UTF-8')
  return text
}

function readShortAscii(s: Uint8Array, at: number, end: number): string {
  switch (end - at) {
    case 0:
      return ''
    case 1:
      return fromCharCode(s[at])
    case 2:
      return fromCharCode(s[at], s[at + 1])
    case 3:
      return fromCharCode(s[at], s[at + 1], s[at + 2])
    case 4:
      return fromCharCode(s[at], s[at + 1], s[at + 2], s[at + 3])
    case 5:
      return fromCharCode(s[at], s[at + 1], s[at + 2], s[at + 3], s[at + 4])
    default:
      return fromCharCode(s[at], s[at + 1], s[at + 2], s[at + 3], s[at + 4], s[at + 5]) + readShortAscii(s, at + 6, end)
  }
}
