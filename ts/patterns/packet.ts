// The messages of the patterns: a header, perhaps a text, and perhaps a value. See docs/contributing/patterns-format.md.
import { Buffer } from 'node:buffer'
import { BLOCK_THRESHOLD } from '../base/memory.ts'
import { Stream } from '../base/stream.ts'
import { chunksOf, type Codec } from '../serializers/codec.ts'
import { type Serializer, withInline } from '../serializers/serializer.ts'
import { readUtf8 } from '../serializers/utf8.ts'

export const Kind = {
  // On $control.
  ping: 1,
  pong: 2,
  clock: 3,
  offer: 4,
  withdraw: 5,
  cancel: 6,
  refusal: 7,
  turn: 8,
  farewell: 9,
  subscribe: 10,
  unsubscribe: 11,
  unread: 12,
  unsent: 13,
  acceptor: 14,
  decline: 15,
  credit: 16,
  // On $calls.
  call: 32,
  turnOver: 33,
  // On $results.
  result: 48,
  thrown: 49,
  unsendable: 50,
  // On $topics.
  publication: 64,
  // On $streams.
  open: 80,
  accept: 81,
  data: 82,
  end: 83,
  reset: 84,
} as const

export const HEADER_SIZE = 16
export const MAX_TEXT = 65_535
const HAS_TEXT = 1
const HAS_VALUE = 2
const NO_BYTES = new Uint8Array(0)

/** What each field means depends on the kind. */
export class Packet {
  readonly kind: number
  /** Up to 48 bits. The next two have 32. */
  readonly id: number
  readonly a: number
  readonly b: number
  readonly text: string
  /** To send: any value. `undefined` takes no bytes, so it passes whatever the serializer. Received: a {@link Body}. */
  readonly value: unknown

  constructor(kind: number, id = 0, a = 0, b = 0, text = '', value: unknown = undefined) {
    this.kind = kind
    this.id = id
    this.a = a
    this.b = b
    this.text = text
    this.value = value
  }

  get body(): Body | undefined {
    return this.value as Body | undefined
  }
}

/** A received value, still encoded. It is decoded only by whoever wants it, so that a failure has an owner. */
export class Body {
  readonly size: number
  private readonly source: Uint8Array | Stream
  private readonly start: number
  private readonly buffer: ArrayBufferLike
  private readonly base: number

  constructor(source: Uint8Array | Stream, start: number, size: number, buffer: ArrayBufferLike, base: number) {
    this.source = source
    this.start = start
    this.size = size
    this.buffer = buffer
    this.base = base
  }

  decode(codec: Codec): unknown {
    const { source, start } = this
    if (source instanceof Stream) return codec.load(source.copy())
    return codec.read(source, start, start + this.size, this.buffer, this.base)
  }

  chunks(): Uint8Array[] {
    const { source, start } = this
    return source instanceof Stream ? chunksOf(source) : [source.subarray(start, start + this.size)]
  }

  /** The same value in memory of its own. A short one shares its memory with its neighbours, and keeps all of it alive. */
  kept(): Body {
    if (this.size >= BLOCK_THRESHOLD) return this
    const bytes = new Uint8Array(this.size)
    new Stream(this.chunks()).readInto(bytes)
    return new Body(bytes, 0, this.size, bytes.buffer, 0)
  }
}

/** Packets whose values go through `inner`. Those of `data` are plain bytes. */
export function packets(inner: Codec): Serializer<Packet> {
  // Most texts are topics, and the same as the one before.
  let written = { text: '', bytes: NO_BYTES }
  let seen = { text: '', bytes: NO_BYTES }

  function textBytes(text: string): Uint8Array {
    if (text !== written.text) written = { text, bytes: encodeText(text) }
    return written.bytes
  }

  function readText(source: Uint8Array, start: number, end: number): string {
    const { bytes } = seen
    let same = bytes.length === end - start
    for (let at = 0; same && at < bytes.length; at++) same = bytes[at] === source[start + at]
    if (!same) seen = { text: readUtf8(source, start, end), bytes: Uint8Array.prototype.slice.call(source, start, end) }
    return seen.text
  }

  function write(packet: Packet, target: Uint8Array, offset: number, limit: number): number | Stream {
    const { value } = packet
    const text = packet.text === '' ? NO_BYTES : textBytes(packet.text)
    const start = offset + HEADER_SIZE + text.length
    const fits = start <= limit
    let end: number | Stream | Uint8Array = start
    if (packet.kind === Kind.data) end = value as Stream | Uint8Array
    else if (value !== undefined)
      end = fits ? inner.write(value, target, start, limit) : inner.write(value, NO_BYTES, 0, 0)
    if (typeof end === 'number' && fits) {
      writeHead(packet, text, target, offset)
      return end
    }
    const head = Buffer.allocUnsafe(start - offset)
    writeHead(packet, text, head, 0)
    return new Stream(typeof end === 'number' ? [head] : [head, ...chunksOf(end)])
  }

  function read(source: Uint8Array, start: number, end: number, buffer: ArrayBufferLike, base: number): Packet {
    const at = start + headSize(source, start, end - start)
    return parse(source, start, new Body(source, at, end - at, buffer, base))
  }

  function load(stream: Stream): Packet {
    const first = stream.copy().read(HEADER_SIZE + 2)
    const head = stream.read(headSize(first, 0, stream.nbytes))
    return parse(head, 0, new Body(stream, 0, stream.nbytes, NO_BYTES.buffer, 0))
  }

  function parse(source: Uint8Array, at: number, body: Body): Packet {
    const flags = source[at + 1]
    if (!(flags & HAS_VALUE) && body.size > 0) throw new Error('bytes follow a header that announces no value')
    const from = at + HEADER_SIZE + 2
    const text = flags & HAS_TEXT ? readText(source, from, from + uint16(source, from - 2)) : ''
    const high = uint16(source, at + 2)
    const id = high === 0 ? uint32(source, at + 4) : high * 2 ** 32 + uint32(source, at + 4)
    const value = flags & HAS_VALUE ? body : undefined
    return new Packet(source[at], id, uint32(source, at + 8), uint32(source, at + 12), text, value)
  }

  const dump = (packet: Packet): Stream => write(packet, NO_BYTES, 0, 0) as Stream
  return withInline({ dump, load }, { write, read, load, splittable: false })
}

/** A text with its length, padded so that the value after it stays aligned. */
function encodeText(text: string): Uint8Array<ArrayBuffer> {
  const length = Buffer.byteLength(text)
  const bytes = Buffer.allocUnsafe(textSize(length)).fill(0)
  bytes.write(text, bytes.writeUInt16BE(length))
  return bytes
}

function textSize(length: number): number {
  return (2 + length + 7) & ~7
}

/** The length of the header and the text of a message of `size` bytes. */
function headSize(source: Uint8Array, at: number, size: number): number {
  const length = HEADER_SIZE + (source[at + 1] & HAS_TEXT ? textSize(uint16(source, at + HEADER_SIZE)) : 0)
  if (length > size) throw new Error('it is shorter than its header says')
  return length
}

function writeHead({ kind, id, a, b, value }: Packet, text: Uint8Array, target: Uint8Array, at: number): void {
  const flags = (text.length > 0 ? HAS_TEXT : 0) | (value === undefined ? 0 : HAS_VALUE)
  setUint32(target, at, (kind << 24) | (flags << 16) | (id / 2 ** 32))
  setUint32(target, at + 4, id)
  setUint32(target, at + 8, a)
  setUint32(target, at + 12, b)
  if (text.length > 0) target.set(text, at + HEADER_SIZE)
}

function setUint32(target: Uint8Array, at: number, value: number): void {
  target[at] = value >>> 24
  target[at + 1] = value >>> 16
  target[at + 2] = value >>> 8
  target[at + 3] = value
}

function uint16(source: Uint8Array, at: number): number {
  return (source[at] << 8) | source[at + 1]
}

function uint32(source: Uint8Array, at: number): number {
  return ((uint16(source, at) << 16) | uint16(source, at + 2)) >>> 0
}
