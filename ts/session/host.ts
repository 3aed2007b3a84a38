import type { Clock } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Address } from '../transport/options.ts'
import type { Settings } from '../queue/options.ts'
import type { Inbox } from './inbox.ts'
import type { Loss } from './outbox.ts'
import type { Session } from './session.ts'

/** What the session layer needs of the communicator above it. No call here runs the application's listeners. */
export interface Host {
  readonly settings: Settings
  readonly clock: Clock
  /** The sessions that have joined and not left, by peer. */
  readonly sessions: ReadonlyMap<string, Session>
  /** Peers that have left and whose messages are still unread. */
  readonly orphans: number
  /** Has the session's `flush` called at the end of this turn. */
  wake(session: Session): void
  /** A session has its peer. Returns where that peer's messages go. */
  joined(session: Session): Inbox
  arrived(inbox: Inbox): void
  disconnected(session: Session, error: NetQueueError): void
  reconnected(session: Session): void
  heardGoodbye(session: Session): void
  left(session: Session, error: NetQueueError | undefined): void
  /** `outgoing` tells messages for the peer from messages of the peer that a full queue dropped. */
  lost(peer: string, loss: Loss, outgoing: boolean): void
  warning(error: NetQueueError): void
  ready(address: Address): void
  /** The communicator is over: cleanly, or with a fatal error. */
  ended(error?: NetQueueError): void
}

/** The server's or the client's way of getting links for its sessions. */
export interface Side {
  /** Takes no new peers. The sessions are closed separately. */
  close(): void
  /** Drops every handshake and timer. */
  stop(): void
}
