// The arguments and events of a communicator's calls.
import type { NetQueueError } from '../base/errors.ts'
import { UUID } from '../base/uuid.ts'

/** Whom a message is for. */
export interface PostOptions {
  /** A peer's ID, or several. Default: for a client its server, for a server all its peers. */
  to?: string | readonly string[]
}

/** Whom a message is for, and how to take it back. */
export interface PutOptions extends PostOptions {
  /**
   * Withdraws the message if it has not started to leave; the call then rejects with the signal's reason. If it has
   * left for some peers only, the error has that reason's `name`, and lists the peers as `sent` and `withdrawn`.
   */
  signal?: AbortSignal
}

/** How to stop waiting for `writable` or `flush`. */
export interface WaitOptions {
  /** Rejects the call with the signal's reason. The messages stay queued. */
  signal?: AbortSignal
}

/** Whose message to take. */
export interface TryGetOptions {
  /** A peer's ID, or several. Default: any peer. */
  from?: string | readonly string[]
}

/** Whose message to wait for, and how to stop waiting. */
export interface GetOptions extends TryGetOptions {
  /** Rejects the call with the signal's reason. An aborted call consumes nothing. */
  signal?: AbortSignal
}

/** As {@link GetOptions}, with a limit. */
export interface GetManyOptions extends GetOptions {
  /** The most messages to return, at least 1. Default: all that are ready. */
  max?: number
}

/** How patient `close` is. */
export interface CloseOptions {
  /** Milliseconds without progress after which it gives up. Default: 30 000. */
  timeout?: number
  /** Milliseconds after which it is `destroy()`, whatever the peers do. Default: `Infinity`. */
  deadline?: number
}

/** How long `drain` may take. */
export interface DrainOptions {
  /** Milliseconds after which it is `destroy()`. The goodbyes begin up to a second before that. Default: 30 000. */
  deadline?: number
}

/** Work that a `drain` waits for. */
export interface Hold extends Disposable {
  /** The work is done. Idempotent; `using` calls it. */
  release(): void
}

/** Messages that were given up or dropped. */
export interface Lost {
  /** Whom they were for, or, if a full queue dropped them, whom they came from. Empty if a client never met its server. */
  readonly peer: string
  /** How many. */
  readonly count: number
  /** Why. */
  readonly error: NetQueueError
  /** Their channel, unless that is the communicator's own queue. */
  readonly channel?: string
}

/** A communicator's events, with their listeners' arguments. There is no `error` event. */
export interface CommunicatorEvents {
  /** A peer's session has begun. */
  join: [peer: string]
  /** A peer's session has ended; with an error if that was not by goodbye. Its unread messages stay readable. */
  leave: [peer: string, error?: NetQueueError]
  /** A peer's link has broken. The session goes on, and messages for the peer wait. */
  disconnect: [peer: string, error: NetQueueError]
  /** A peer has a link again, or a restarted client has taken its session over. */
  reconnect: [peer: string]
  /** A restarted client has taken its session over, and knows nothing of what its predecessor did. `reconnect` follows. */
  takeover: [peer: string]
  /** Client: its server is draining, and will close soon. */
  draining: [peer: string]
  /** Messages were given up or dropped. Without a listener, a loss that no promise shows is a process warning. */
  lost: [lost: Lost]
  /** Something was refused or skipped, such as a stranger or an undecodable message, and the rest goes on. */
  warning: [error: NetQueueError]
}

/** @internal The `from` of a call as a list of lower-case IDs. One that is no UUID could never be answered. */
export function namedPeers(from: GetOptions['from']): readonly string[] | undefined {
  if (from === undefined) return undefined
  const named: readonly unknown[] = Array.isArray(from) ? from : [from]
  const peers = named.map((peer) => (typeof peer === 'string' ? peer.toLowerCase() : ''))
  if (peers.length > 0 && peers.every((peer) => UUID.test(peer))) return peers.length > 1 ? [...new Set(peers)] : peers
  throw new TypeError('from must be a peer ID, which is a UUID, or a non-empty array of them')
}

/** @internal Throws unless `options` is an object of the `known` names with a usable `signal`. */
export function checkCall(options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`the options must be an object such as { ${known[0]} }`)
  }
  // A misspelt `to` would otherwise send a private message to everyone.
  for (const name in options) {
    if (!known.includes(name)) throw new TypeError(`unknown option ${name}; the known ones are ${known.join(', ')}`)
  }
  const { signal } = options as GetOptions
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw new TypeError('signal must be an AbortSignal')
  }
}
