// What the conductor and the two ends of a trial say to each other, one JSON value a line.

/** What one end is to be. */
export interface Job {
  role: 'server' | 'client'
  host: string
  /** Where to connect: the server or the broker. 0 for a server that picks its own port. */
  port: number
  /** A Unix socket, in place of `host` and `port`. */
  path?: string
  /** The client end holds this many connections. */
  clients: number
  payload: 'bytes' | 'objects'
  /** The largest message, for libraries whose limits have to be raised. */
  largest: number
  /** net-queue only: `post` with `getMany`, or pipelined `put` with one awaited `get` a message. */
  calls: 'post' | 'put'
  /** PEM. The client gets no key. */
  tls?: { key?: string; certificate: string }
  /** Chooses among the contenders that share a driver. */
  variant?: string
  /** Chooses the drivers in `drivers/patterns/`, and what they open. */
  feature?: Feature
  /** The command that starts the pacer, for a client that has paced phases. */
  pacer?: string[]
}

/**
 * - `up`: every client sends to the server. `down`: the server sends to every client.
 * - `sync`: up, then down. `async`: both at once.
 * - `ping`: the client sends each message when the one before has come back.
 * - `requests`: the clients send in rotation, on a schedule or within a window, and the server answers.
 */
export type Pattern = 'up' | 'down' | 'sync' | 'async' | 'ping' | 'requests' | Feature

/**
 * Patterns on a library's own functions for the job.
 *
 * - `calls`: the client calls a function that returns its input, on a schedule or within a window.
 * - `topics`: the server publishes within a window, and every subscriber answers each group.
 * - `bytes`: the client writes to a stream, which may cut the bytes up as it likes.
 */
export const FEATURES = ['calls', 'topics', 'bytes'] as const
export type Feature = (typeof FEATURES)[number]

/** How the `requests`, `calls` and `topics` patterns send. */
export interface Load {
  /** Requests a second, whether or not the earlier ones have been answered. If absent, `window` sets the pace. */
  perSecond?: number
  /** The server answers once for this many requests. Default: 1. More needs a single client. */
  group?: number
  /** Groups that may be unanswered. Default: 1. */
  window?: number
  /** Beside paced calls, two messages of this size are always on their way to the server. */
  bulk?: number
}

/** One stretch of traffic. */
export interface Phase extends Load {
  pattern: Pattern
  /** Messages for each connection and direction; for `requests`, in all, and a multiple of `group`. */
  count: number
  /** Message `i` has size `sizes[i % sizes.length]`. */
  sizes: number[]
  /** Compare every message in full, and not only a sample. */
  thorough: boolean
}

/** One end's account of a phase. Times are seconds on that end's monotonic clock. */
export interface Account {
  started: number
  /** When its last message was received and checked; absent if it only sent. */
  received?: number
  /** Seconds of processor time, on all threads. */
  cpu: number
  /** Bytes, since the process began. */
  peakRss: number
  /** The p50, p99 and p99.9 of a `ping` or of paced requests, in seconds. */
  roundTrips?: number[]
  /** The same for how long after they were due the paced requests were sent. */
  lateness?: number[]
  /** The seconds of `cpu` that went into waiting for requests to be due. */
  spun?: number
  /** The bytes of the bulk messages that arrived. */
  carried?: number
}

export type Outcome = Pick<Account, 'received' | 'roundTrips' | 'lateness' | 'spun' | 'carried'>

/** The requests that an end answers, in order. */
export interface Calls {
  open(job: Job): { port: number }
  clock(): number
  /** Builds the messages and gets ready to receive, outside the timing. */
  arm(phase: Phase): null
  run(): Account
  /** Resident bytes after a garbage collection. */
  settle(): number
  /** Does nothing for a while, and returns the fraction of a core that this took. */
  idle(seconds: number): number
}

export interface Request {
  call: string
  argument?: unknown
}

/** How much a sender may hand to a library that has no backpressure of its own before it waits. */
export const WINDOW = { bytes: 8 * 2 ** 20, messages: 8192 }
