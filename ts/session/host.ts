import type { Clock } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Budget } from './budget.ts'
import type { ReceiveSettings, SessionSettings } from './options.ts'
import type { Inbox } from './receive/inbox.ts'
import type { Loss } from './send/waits.ts'
import type { State } from './state.ts'
import type { Counters } from './stats.ts'

/** What a session `S` tells the server's or the client's side, which decides what follows. */
export interface Supervisor<S> {
  heardGoodbye?(session: S): void
  heardDrain(session: S): void
  /** Nothing on the channels that the session holds back is in flight. */
  vacated?(session: S): void
  /** It is about to give its messages up, unless a successor takes them. `last` is the state that it was in. */
  ending(session: S, error: NetQueueError | undefined, last: State): void
}

/** What a session `S` needs of the communicator above it. No call here runs the application's listeners. */
export interface SessionHost<S> {
  readonly settings: SessionSettings
  readonly clock: Clock
  readonly budget: Budget
  readonly counters: Counters
  readonly side: Supervisor<S>
  /** Has the session's `flush` called at the end of this turn. */
  wake(session: S): void
  /** The session has learnt who its peer is. */
  joined(session: S): void
  /** Where the peer's messages on this channel go. */
  inbox(peer: string, channel: string): Inbox
  limits(channel: string): ReceiveSettings
  arrived(inbox: Inbox): void
  /** The inbox has long been full, and nobody reads it. */
  unread(label: string, inbox: Inbox): void
  /** The session has another state. */
  changed(session: S): void
  disconnected(session: S, error: NetQueueError): void
  reconnected(session: S): void
  /** Another process has the peer's ID and session now. */
  takenOver(session: S): void
  /** The session is about to give its messages up. */
  leaving?(session: S, reason: NetQueueError): void
  /** The session has ended. */
  left(session: S, error: NetQueueError | undefined): void
  /** Messages for the peer were given up, or messages from it were dropped. */
  lost(peer: string, channel: string, loss: Loss): void
}
