// The messages, and the check that every contender's receiver runs on them.
import { isDeepStrictEqual } from 'node:util'

/** Distinct messages before they repeat. A prime, so that no lost batch of a round size goes unseen. */
const PERIOD = 1021
/** One message in this many is compared in full. */
export const SAMPLE = 127
const STRIDE = 64
/** Longer messages are zeros between marks, so that the sender's copy takes no memory. */
const DENSE_LIMIT = 64 * 2 ** 20
const MARKS = 16
const PAGE = 4096

/** A cycle of messages that are never changed, so any library may hold one for as long as it likes. */
export interface Payload<Message = unknown> {
  readonly messages: readonly Message[]
  /** A few nanoseconds, whatever the size: the length and both ends. */
  resembles(message: Message, index: number): boolean
  equals(message: Message, index: number): boolean
}

function noise(length: number): Buffer {
  const words = new Int32Array(Math.ceil(length / 4))
  for (let i = 0, state = 0x2545f491; i < words.length; i++) {
    state ^= state << 13
    state ^= state >>> 17
    words[i] = state ^= state << 5
  }
  return Buffer.from(words.buffer)
}

function marks(message: Uint8Array): Uint8Array[] {
  return Array.from({ length: MARKS }, (_, i) => {
    const start = Math.floor(((message.length - PAGE) * i) / (MARKS - 1))
    return message.subarray(start, start + PAGE)
  })
}

function sparse(size: number, source: Buffer): Buffer {
  const message = Buffer.alloc(size)
  // Reads each page once, so that no contender pays for mapping it.
  for (let at = 0; at < size; at += PAGE) if (message[at] !== 0) throw new Error('fresh memory is not zero')
  marks(message).forEach((mark, i) => mark.set(source.subarray(i, i + PAGE)))
  return message
}

function word(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)
}

/** Each message is a window on the same noise, further along than the last: any part of it tells its place in line. */
export function bytePayload(sizes: number[]): Payload<Uint8Array> {
  const period = sizes.length > 1 ? sizes.length : PERIOD
  const longest = sizes.reduce((most, size) => (size > DENSE_LIMIT ? most : Math.max(most, size)), PAGE + MARKS)
  const source = noise(longest + period * STRIDE)
  const messages = Array.from({ length: period }, (_, i) => {
    const size = sizes[i % sizes.length]
    return size > DENSE_LIMIT
      ? sparse(size, source.subarray(i * STRIDE))
      : source.subarray(i * STRIDE, i * STRIDE + size)
  })
  const lengths = Float64Array.from(messages, (message) => message.length)
  const heads = Int32Array.from(messages, (message) => word(message, 0))
  const tails = Int32Array.from(messages, (message) => word(message, message.length - 4))
  return {
    messages,
    resembles: (message, i) =>
      message.length === lengths[i] && word(message, 0) === heads[i] && word(message, message.length - 4) === tails[i],
    equals(message, i) {
      if (message.length <= DENSE_LIMIT) return messages[i].equals(message)
      const expected = marks(messages[i])
      return marks(message).every((mark, at) => Buffer.compare(mark, expected[at]) === 0)
    },
  }
}

interface Order {
  id: number
  symbol: string
  side: string
  price: number
  quantity: number
  open: boolean
  tags: string[]
}

/** About 110 bytes as JSON. */
export function objectPayload(): Payload<Order> {
  const messages = Array.from({ length: PERIOD }, (_, id) => ({
    id,
    symbol: `SYM${id % 97}`,
    side: id % 2 ? 'buy' : 'sell',
    price: 100 + id / 4,
    quantity: 1 + ((id * 7919) % 5000),
    open: id % 3 === 0,
    tags: ['limit', 'day'],
  }))
  return {
    messages,
    resembles: (order, i) => order.id === i && order.price === messages[i].price && order.tags.length === 2,
    equals: (order, i) => isDeepStrictEqual(order, messages[i]),
  }
}

/** Follows one sender's messages, and throws at the first that is wrong, out of place or one too many. */
export class Checker {
  readonly #payload: Payload
  readonly #count: number
  readonly #sample: number
  #seen = 0
  #index = 0
  #untilSample: number

  constructor(payload: Payload, count: number, thorough: boolean) {
    this.#payload = payload
    this.#count = count
    this.#untilSample = this.#sample = thorough ? 1 : SAMPLE
  }

  check(message: unknown): void {
    const index = this.#index
    if (this.#seen === this.#count) throw new Error(`more than the ${this.#count} messages sent arrived`)
    let right = this.#payload.resembles(message, index)
    if (--this.#untilSample === 0) {
      this.#untilSample = this.#sample
      right &&= this.#payload.equals(message, index)
    }
    if (!right) throw new Error(`message ${this.#seen} of ${this.#count} is damaged, missing or out of order`)
    this.#seen++
    this.#index = index + 1 === this.#payload.messages.length ? 0 : index + 1
  }
}

/** Follows the messages' bytes through a stream, wherever it cuts them. Each piece is checked like a message. */
export class StreamChecker {
  /** Whole messages so far. */
  seen = 0
  readonly #messages: readonly Uint8Array[]
  readonly #sample: number
  #offset = 0
  #pieces = 0

  constructor({ messages }: Payload<Uint8Array>, thorough: boolean) {
    this.#messages = messages
    this.#sample = thorough ? 1 : SAMPLE
  }

  check(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      const message = this.#messages[this.seen % this.#messages.length]
      const expected = message.subarray(this.#offset, this.#offset + chunk.length - at)
      const piece = chunk.subarray(at, (at += expected.length))
      const last = Math.max(0, piece.length - 4)
      const right =
        ++this.#pieces % this.#sample === 0
          ? Buffer.compare(piece, expected) === 0
          : word(piece, 0) === word(expected, 0) && word(piece, last) === word(expected, last)
      if (!right) throw new Error(`message ${this.seen} of the stream is damaged, missing or out of order`)
      this.#offset = (this.#offset + piece.length) % message.length
      if (this.#offset === 0) this.seen++
    }
  }
}
