// What surrounds the body: the header before it and the attachments after it.

import { Stream } from '../../base/stream.ts'
import { readWord, writeWord } from '../../wire/frame.ts'
import {
  Extension,
  FORM_BODY,
  HAS_ATTACHMENTS,
  HEADER_SIZE,
  LONG_BYTES,
  MAX_BODY,
  paddingAt,
  within,
} from './format.ts'
import { binaryOf, takeBinary } from './views.ts'

/** @internal Joins `message`, a first byte and a body, to its attachments. It copies the body but not them. */
export function attach(message: Uint8Array, attachments: readonly Stream[]): Stream {
  const bodyLength = message.length - 1
  const bodyEnd = HEADER_SIZE + bodyLength
  const head = Buffer.alloc(bodyEnd + paddingAt(bodyEnd))
  head[0] = message[0]
  head.writeUInt32BE(bodyLength, 1)
  head.set(message.subarray(1), HEADER_SIZE)
  const stream = new Stream([head])
  for (const attachment of attachments) {
    const padding = paddingAt(stream.nbytes)
    if (padding > 0) stream.writeChunk(new Uint8Array(padding))
    const declared = attachment.nbytes
    if (stream.writeChunks(attachment.readChunks()) !== declared) {
      throw new Error('a buffer in it was transferred or resized while it was being encoded')
    }
  }
  return stream
}

// A long byte array sent by itself skips the encoder and the decoder, which is worth 12% on the benchmark's size-2MiB.
/** What precedes such an array: a header, one extension and padding. Its binary type and length are left as zeros. */
const LONE_HEAD = [FORM_BODY | HAS_ATTACHMENTS, 0, 0, 0, 10, 0xd7, Extension.attachment, 0, 0, 0, 0, 0, 0, 0, 0, 0]
const LONE_TYPE = 7
const LONE_PADDING = 15

/** @internal What the encoder and {@link attach} would make of a long `Uint8Array` (type 0) or `Buffer` (1). */
export function attachAlone(type: number, bytes: Uint8Array): Stream {
  const head = new Uint8Array(LONE_HEAD)
  writeWord(head, LONE_TYPE, type, bytes.length)
  return new Stream([head, bytes])
}

/** @internal The value of such a message, if `stream` is one, in one chunk. Otherwise it takes nothing. */
export function takeAlone(stream: Stream): object | undefined {
  const chunk = stream.peekChunk() as Uint8Array
  const length = chunk.length - LONE_HEAD.length
  if (stream.nchunks > 1 || length < LONG_BYTES || chunk[LONE_TYPE] > 1 || chunk[LONE_PADDING] !== 0) return undefined
  for (let at = 0; at < LONE_TYPE; at++) if (chunk[at] !== LONE_HEAD[at]) return undefined
  if (readWord(chunk, LONE_TYPE) !== length) return undefined
  stream.clear()
  return binaryOf(chunk[LONE_TYPE], chunk.buffer, chunk.byteOffset + LONE_HEAD.length, length)
}

/** @internal Takes apart a message with attachments: the body at once, the attachments as the body asks for them. */
export class Attachments {
  readonly body: Uint8Array
  readonly #stream: Stream
  readonly #length: number

  /** `stream` holds the whole message. */
  constructor(stream: Stream) {
    this.#stream = stream
    this.#length = stream.nbytes
    const header = stream.read(this.#present(HEADER_SIZE))
    const bodyLength = ((header[1] << 24) | (header[2] << 16) | (header[3] << 8) | header[4]) >>> 0
    this.body = stream.read(within(this.#present(bodyLength), MAX_BODY, 'bytes of body'))
  }

  /** Bytes that nothing has asked for yet. */
  get left(): number {
    return this.#stream.nbytes
  }

  next(type: number, length: number): object {
    const padding = this.#stream.read(this.#present(paddingAt(this.#length - this.left)))
    if (padding.some((byte) => byte !== 0)) throw new Error('the padding before an attachment is not zero')
    return takeBinary(type, this.#stream, this.#present(length))
  }

  #present(count: number): number {
    if (count > this.left) throw new Error(`it is cut short: ${count} bytes are needed and ${this.left} are left`)
    return count
  }
}
