// What the two ways of getting links, the client's and the server's, have in common.
import type { NetQueueError } from '../base/errors.ts'
import type { Address } from '../transport/options.ts'
import type { Link } from '../transport/transport.ts'
import { type Greeting, type Position, WIRE_VERSION } from '../wire/handshake.ts'
import type { SessionHost } from './host.ts'
import type { SessionSettings } from './options.ts'
import type { Session } from './session.ts'
import type { State } from './state.ts'

/** Another wire than net-queue's own. Its handshake is one frame each way, with the sender's ID. */
export interface Dialect {
  greet(link: Link, id: string): void
  /** The ID in the peer's first frame. Throws `PROTOCOL` if the frame is not of this dialect. */
  identify(kind: number, payload: Uint8Array, remote: string): string
  session(host: SessionHost<Session>): DialectSession
}

export interface DialectSession extends Session {
  attach(link: Link, peer: string): void
}

/** What a side needs of the communicator above it. */
export interface Host extends SessionHost<Session> {
  /** The sessions that have joined and not left, by peer. */
  readonly sessions: ReadonlyMap<string, Session>
  /** Queues of departed peers that still hold unread messages. */
  readonly orphans: number
  /** A client speaks it, and a server admits it too. */
  readonly dialect: Dialect | undefined
  /** The application's check of a new peer. */
  readonly authenticate: ((peer: string, credentials: string | undefined) => unknown) | undefined
  warning(error: NetQueueError): void
  ready(address: Address): void
  /** The communicator is over: cleanly, or with a fatal error. */
  ended(error?: NetQueueError): void
}

/** A server's or a client's supply of links for its sessions. */
export interface Side {
  /** A client's session, which exists before it has a peer. */
  readonly session?: Session
  disconnected?(session: Session, error: NetQueueError): void
  /** Ends the communicator if that was its last session, and no other is to come. */
  left(session: Session, error: NetQueueError | undefined, last: State): void
  /** Takes no new peers. The sessions are closed separately. */
  close(): void
  /** Drops every handshake and timer. */
  stop(): void
}

/** How long a link may take to bring its first frame. */
export function handshakeTimeout({ session }: SessionSettings): number {
  return Math.min(Math.max(3 * session.keepAlive, 1000), 10_000)
}

export function greeting({ id, connection, session }: SessionSettings, { received, offset }: Position): Greeting {
  // A receiver that drops never holds the sender back.
  const waits = connection.overflow === 'wait'
  return {
    version: WIRE_VERSION,
    id,
    messageSize: connection.messageSize,
    split: connection.oversize === 'split',
    queueSize: waits ? connection.queueSize : Infinity,
    queueBytes: waits ? connection.queueBytes : Infinity,
    keepAlive: session.keepAlive,
    received,
    offset,
  }
}
