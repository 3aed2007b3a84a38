import type { QueueLimits } from '../wire/credit.ts'

/** How messages are packed, and how much may wait. Sizes are bytes. */
export interface ConnectionOptions {
  /** Merge small messages, and chunks under `efficientSize`, into one write. Default: true. */
  putMerge?: boolean
  /** Receive each message into one contiguous block. If false, `load` sees the chunks as they came. Default: true. */
  getMerge?: boolean
  /** Chunks this large are sent in place, never copied. Default: 64 KiB. */
  efficientSize?: number
  /**
   * Largest piece handed to the backend, from 64 bytes to 4 MiB; longer messages are split.
   * Default: 4 MiB on TCP, 1 MiB on gRPC, 512 KiB on MQTT, which publishes at most 120 KiB at a time.
   */
  transportSize?: number
  /** Largest message accepted. Peers learn it in the handshake, and their `put` fails with `TOO_LARGE`. Default: 1 GiB. */
  messageSize?: number
  /**
   * What the receiver wants done with a message longer than its `messageSize`. `'split'` delivers it as pieces, with
   * `more: true` on all but the last, and needs the `bytes()` or `stream()` serializer. Default: `'refuse'`.
   */
  oversize?: 'refuse' | 'split'
  /** Unread messages held per peer. Default: no limit. */
  queueSize?: number
  /** Unread bytes held per peer, counting 64 extra for each message. A single larger message passes. Default: 32 MiB. */
  queueBytes?: number
  /** When that queue is full: hold the sender back, or drop messages and emit `lost`. Default: `'wait'`. */
  overflow?: 'wait' | 'drop-oldest' | 'drop-newest'
  /**
   * Unacknowledged bytes held per peer, counted as in `queueBytes`; past it a message fails with `QUEUE_FULL`.
   * An empty queue takes any allowed message. Default: 1 GiB.
   */
  sendBytes?: number
  /**
   * Memory for the queues of all peers together, present and gone, in both directions; at least 64 KiB. Near it, the
   * peers that hold most are held back first, and new peers have to wait. Default: half of what the process may use.
   */
  totalBytes?: number
  /** Over a `path` without TLS, two native peers on Linux carry messages in shared memory. Default: `'auto'`. */
  sharedMemory?: 'auto' | false
  /** Milliseconds, at most 0.1, that a TCP or local link may be polled for an awaited reply. 0 turns it off. Default: 0.1. */
  spin?: number
}

/** How long links and sessions last. Times are milliseconds, at most 2^31 - 1. */
export interface SessionOptions {
  /** A client retries its first connection this long, then fails with `CONNECT`. It may be `Infinity`. Default: 30 000. */
  connectTimeout?: number
  /** Heartbeat period, at least 10; three silent periods drop the link. Default: 5 000. */
  keepAlive?: number
  /** How long a session is kept without a link. It may be `Infinity`. Default: 300 000. */
  expiry?: number
  /** Sessions that a server holds; further clients are refused. Default: 10 000. */
  maxPeers?: number
  /**
   * Client. With `'resume'` it ends when its server closes or its session expires. With `'always'` only its own `close`
   * or `destroy` ends it: it starts a new session, and takes along the messages that never left. Default: `'resume'`.
   */
  reconnect?: 'resume' | 'always'
  /** How long a peer may be without a link before a client tries its next address, or a call another peer. Default: 5 000. */
  failover?: number
  /** A peer that takes nothing for this long while messages wait for it is evicted. Default: `Infinity`. */
  stallTimeout?: number
}

/** @internal The part of a communicator's settings that sessions read. */
export interface SessionSettings {
  readonly purpose: 'server' | 'client'
  readonly backend: string
  readonly id: string
  readonly host: string
  readonly port: number
  readonly connection: Readonly<Required<ConnectionOptions>>
  readonly session: Readonly<Required<SessionOptions>>
  readonly name?: string
}

/** @internal How one channel receives. */
export type ReceiveSettings = Pick<
  SessionSettings['connection'],
  'queueSize' | 'queueBytes' | 'overflow' | 'messageSize' | 'oversize' | 'getMerge'
>

/** @internal The limits that the sender is given. A receiver that drops has none. */
export function statedLimits({ overflow, queueSize, queueBytes }: ReceiveSettings): QueueLimits {
  return overflow === 'wait' ? { queueSize, queueBytes } : { queueSize: Infinity, queueBytes: Infinity }
}
