// What an attached thread and the communicator's thread, its owner, say to each other.
import type { MessagePort } from 'node:worker_threads'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import type { ErrorCode } from '../base/errors.ts'
import type { RingHandle } from './ring.ts'

/** Names this protocol, so that a release with another one refuses the handle. */
export const SHARED_KIND = 'net-queue.shared.1'

/** The first thing that an attached thread sends, through Node and not through a ring. */
export interface Hello {
  readonly kind: typeof SHARED_KIND
  readonly id: string
  readonly up: RingHandle
  readonly down: RingHandle
  readonly port: MessagePort
  /** Indexed by {@link State}. */
  readonly state: Int32Array
}

/** Shared words. They wrap around. */
export const State = {
  /** The owner has taken the hello. */
  accepted: 0,
  /** The cost of the puts and posts that the owner has taken. */
  drained: 1,
  /** A peer that the thread posted to has no room. */
  congested: 2,
  /** Answers that the thread has taken. */
  answered: 32,
  /** The number of the next message sent ahead. The thread moves it by one to take that, the owner to recall the rest. */
  cursor: 33,
  /** Records that the thread has sent. */
  sent: 64,
  length: 65,
} as const

/** Records to the owner. All but `post`, `cancel` and `skipped` are calls, which get a reply with their `id`. */
export const Up = {
  /** The label is `to`. `extra` is 1 if it may be cancelled. */
  put: 1,
  post: 2,
  /** The label is `from`. `extra` is how many messages may be sent ahead. */
  get: 3,
  cancel: 4,
  recall: 5,
  writable: 6,
  flush: 7,
  /** An iterator has skipped a message; the payload is the error. */
  skipped: 8,
} as const

/** Records to the attached thread. */
export const Down = {
  /** For `extra` calls from `id` on. */
  done: 1,
  /** Likewise; the payload is the error. */
  failed: 2,
  cancelled: 3,
  /** The message for a get. The label is its peer, and `extra` its `more`. */
  answer: 4,
  /** Likewise, for a later get; `id` is its number. */
  ahead: 5,
  /** Nothing more can be sent; the payload is the error. */
  ended: 6,
} as const

/** Bytes in a unit of cost. */
export const COST_UNIT = 64

/** What a put or post of this length counts for while it waits for the owner. It is no less than it takes in a ring. */
export function costOf(size: number): number {
  return Math.ceil(size / COST_UNIT) + 1
}

/** Causes nested deeper than this are left out. */
const MAX_DEPTH = 4

interface Flat {
  name: string
  message: string
  code?: string
  peer?: string
  cause?: Flat
  errors?: Flat[]
}

/** An error as bytes. A structured clone would lose its class, its code and its peer. */
export function packError(error: unknown): Uint8Array[] {
  return [Buffer.from(JSON.stringify(flatten(error, 0)))]
}

/** The error that {@link packError} was given. */
export function unpackError(bytes: Uint8Array): Error {
  return revive(parse(bytes) as Flat)
}

/** The value of JSON text. */
export function parse(bytes: Uint8Array): unknown {
  return JSON.parse(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString())
}

function flatten(error: unknown, depth: number): Flat {
  if (!(error instanceof Error)) return { name: 'Error', message: String(error) }
  const { name, message, code, peer, cause } = error as NetQueueError
  const flat: Flat = { name, message, code: typeof code === 'string' ? code : undefined }
  if (error instanceof NetQueueError) flat.peer = peer
  if (depth === MAX_DEPTH) return flat
  if (cause !== undefined) flat.cause = flatten(cause, depth + 1)
  if (error instanceof AggregateError) flat.errors = error.errors.map((inner) => flatten(inner, depth + 1))
  return flat
}

function revive({ name, message, code, peer, cause, errors }: Flat): Error {
  const options = cause && { cause: revive(cause) }
  const Ours = [ConnectionError, NetQueueError].find((Kind) => Kind.prototype.name === name)
  if (Ours) return new Ours(code as ErrorCode, message, { ...options, peer })
  const Kind = [TypeError, RangeError, SyntaxError].find((Kind) => Kind.name === name) ?? Error
  const error = errors ? new AggregateError(errors.map(revive), message, options) : new Kind(message, options)
  return code === undefined ? error : Object.assign(error, { code })
}
