// What an attached thread and the communicator's thread, its owner, say to each other.
import type { MessagePort } from 'node:worker_threads'
import type { RingHandle } from './ring-handle.ts'

/** Names this protocol, so that a release with another one refuses the handle. */
export const SHARED_KIND = 'net-queue.shared.2'
/** Applications' own `workerMessage` listeners know a hello by this, so it never changes. */
export const HELLO_KIND = 'net-queue.shared.1'

/** The first thing that an attached thread sends, through Node and not through a ring. */
export interface Hello {
  readonly kind: typeof HELLO_KIND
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
  takenCost: 1,
  /** Records that the owner had sent after its last `full` or `room`. A loop of posts reads that far at once. */
  urgent: 2,
  /** The number of the next message sent ahead. The thread moves it by one to take that, the owner to recall the rest. */
  cursor: 32,
  /** Records that the thread has sent. */
  sent: 64,
  length: 65,
} as const

/** Records to the owner. */
export const Up = {
  // Calls, which get a reply with their `id`.
  /** The label is `to`. `extra` is 1 if it may be cancelled. */
  put: 1,
  /** The label is `from`. */
  get: 2,
  /** An iterator's get. `extra` is how many messages may be sent ahead. */
  next: 3,
  /** An iterator has stopped. Gives back what was sent ahead, and the answers to the calls that the payload lists. */
  recall: 4,
  /** The label names the peers to wait for. */
  writable: 5,
  flush: 6,
  // The rest get none.
  post: 7,
  cancel: 8,
  /** The answer to call `id` is now the thread's own. */
  taken: 9,
  /** An iterator has skipped a message; the payload is the error. */
  skipped: 10,
  undefinedRecipient: 11,
} as const

/** Records to the attached thread. */
export const Down = {
  /** For `extra` calls from `id` on. */
  done: 1,
  /** Likewise; the payload is the error. */
  failed: 2,
  /** For a put that had left for some of its peers, the payload lists those and the others. */
  cancelled: 3,
  /** The payload, if there is one, is why the flush fails. */
  flushed: 4,
  /** The message for a get. The label is its peer, and `extra` its `more`. */
  answer: 5,
  /** Likewise, for a later get; `id` is its number. */
  ahead: 6,
  /** The peer that the label names has no room, or has room again. */
  full: 7,
  room: 8,
  /** Nothing more can be sent; the payload is the error. */
  ended: 9,
  /** Nothing more can be read either. */
  drained: 10,
} as const

/** Bytes in a unit of cost. */
export const COST_UNIT = 64

/** What a put or post of this length counts for while it waits for the owner. It is no less than it takes in a ring. */
export function costOf(size: number): number {
  return Math.ceil(size / COST_UNIT) + 1
}
