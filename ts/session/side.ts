// What the two ways of getting links, the client's and the server's, have in common.
import type { NetQueueError } from '../base/errors.ts'
import type { Address } from '../transport/options.ts'
import type { Link, Transport } from '../transport/transport.ts'
import { type Greeting, type Position, WIRE_VERSION } from '../wire/handshake.ts'
import type { SessionHost, Supervisor } from './host.ts'
import type { PeerInfo } from './info.ts'
import { type SessionSettings, statedLimits } from './options.ts'
import type { Session } from './session.ts'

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
  readonly authenticate: ((peer: string, credentials: string | undefined, info: PeerInfo) => unknown) | undefined
  /** A client's text for that check. */
  credentials(): string | undefined | Promise<string>
  /** Where a server listens, once it does. */
  readonly address: Address | undefined
  warning(error: NetQueueError): void
  /** A client's attempt to get a link has failed, and it will make another. */
  retrying(error: NetQueueError): void
  /** A client's server has begun to drain. */
  draining(session: Session): void
  /** No more messages will come. */
  exhausted(session: Session): void
  ready(address: Address): void
  /** The communicator is over: cleanly, or with a fatal error. */
  ended(error?: NetQueueError): void
}

/** One address, and the transport for it. */
export interface Route {
  readonly address: Address
  readonly transport: Transport
}

/** A server's or a client's supply of links for its sessions. */
export interface Side extends Supervisor<Session> {
  /** A client's session, which exists before it has a peer. */
  readonly session?: Session
  /** A client's present address. */
  readonly route?: Route
  disconnected(session: Session, error: NetQueueError): void
  /** Ends the communicator if that was its last session, and no other is to come. */
  left(session: Session): void
  /** Takes no new peers. The sessions are closed separately. */
  close(): void
  /** Drops every handshake and timer. */
  stop(): void
}

/** How long a link may take to bring its first frame. */
export function handshakeTimeout({ session }: SessionSettings): number {
  return Math.min(Math.max(3 * session.keepAlive, 1000), 10_000)
}

export function greeting({ id, name, connection, session }: SessionSettings, { received, offset }: Position): Greeting {
  return {
    version: WIRE_VERSION,
    extended: true,
    id,
    name,
    messageSize: connection.messageSize,
    split: connection.oversize === 'split',
    ...statedLimits(connection),
    keepAlive: session.keepAlive,
    received,
    offset,
  }
}
