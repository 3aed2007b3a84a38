import type { Clock } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { SessionSettings } from './options.ts'
import type { Inbox } from './receive/inbox.ts'
import type { Loss } from './send/waits.ts'
import type { State } from './state.ts'

/** What a session `S` needs of the communicator above it. No call here runs the application's listeners. */
export interface SessionHost<S> {
  readonly settings: SessionSettings
  readonly clock: Clock
  /** Has the session's `flush` called at the end of this turn. */
  wake(session: S): void
  /** The session has learnt who its peer is. */
  joined(session: S): void
  /** Where the peer's messages on this channel go. */
  inbox(peer: string, channel: string): Inbox
  arrived(inbox: Inbox): void
  /** The session has another state. */
  changed(session: S): void
  disconnected(session: S, error: NetQueueError): void
  reconnected(session: S): void
  heardGoodbye(session: S): void
  /** The session has ended. `last` is the state that it was in. */
  left(session: S, error: NetQueueError | undefined, last: State): void
  /** Messages for the peer were given up, or messages from it were dropped. */
  lost(peer: string, channel: string, loss: Loss): void
}
