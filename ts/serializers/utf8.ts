import { isUtf8 } from 'node:buffer'

/** What `Buffer`'s `write` and `toString` call. They take any `Uint8Array`, which saves making a view per message. */
interface Codecs {
  utf8Write(this: Uint8Array, text: string, offset: number, length: number): number
  utf8Slice(this: Uint8Array, start: number, end: number): string
}
const { utf8Write, utf8Slice } = Buffer.prototype as Codecs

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
  const text = utf8Slice.call(source, start, end)
  // Every malformed sequence decodes to U+FFFD, so a text without one needs no second pass.
  if (text.includes('\ufffd') && !isUtf8(source.subarray(start, end))) throw new Error('a string is not valid UTF-8')
  return text
}
