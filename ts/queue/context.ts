import type { NetQueueError } from '../base/errors.ts'
import type { Budget } from '../session/budget.ts'
import type { Loss } from '../session/send/waits.ts'
import type { Settings } from './options.ts'
import type { Peers } from './peers.ts'
import type { Reporter } from './reporter.ts'
import type { Scheduler } from './scheduler.ts'

/** How far a communicator is from its end. */
export interface Status {
  readonly state: 'open' | 'closing' | 'ended'
  /** Why nothing more may be sent. */
  readonly refusal: NetQueueError | undefined
  /** The fatal error, if one ended it. */
  readonly failure: NetQueueError | undefined
}

/** What the channels of one communicator share. */
export interface Context {
  readonly settings: Settings
  readonly budget: Budget
  readonly scheduler: Scheduler
  readonly peers: Peers
  readonly reporter: Reporter
  readonly status: Status
  lost(peer: string, channel: string, loss: Loss): void
}
