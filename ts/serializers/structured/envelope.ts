// What surrounds the body: the header before it and the attachments after it.

import { Stream } from '../../stream.ts'
import { HEADER_SIZE, MAX_BODY, paddingAt, within } from './format.ts'
import { takeBinary } from './views.ts'

/** @internal Joins `message`, a first byte and a body, to its attachments. It copies the body but not them. */
export function attach(message: Uint8Array, attachments: readonly Stream[]): Stream {
  const bodyLength = message.length - 1
  const bodyEnd = HEADER_SIZE + bodyLength
  const head = Buffer.allocUnsafe(bodyEnd + paddingAt(bodyEnd))
  head[0] = message[0]
  head.writeUInt32BE(bodyLength, 1)
  head.set(message.subarray(1), HEADER_SIZE)
  const stream = new Stream([head.fill(0, bodyEnd)])
  for (const attachment of attachments) {
    const padding = paddingAt(stream.nbytes)
    if (padding > 0) stream.writeChunk(Buffer.allocUnsafe(padding).fill(0))
    const declared = attachment.nbytes
    if (stream.writeChunks(attachment.readChunks()) !== declared) {
      throw new Error('a buffer in it was transferred or resized while it was being encoded')
    }
  }
  return stream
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
