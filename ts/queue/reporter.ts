import { AsyncResource } from 'node:async_hooks'
import type { EventEmitter } from 'node:events'
import { type Clock, microtask } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Loss } from '../session/send/waits.ts'
import type { Session } from '../session/session.ts'
import type { Counters } from '../session/stats.ts'
import { UNNAMED } from '../wire/channel-name.ts'
import type { CommunicatorEvents } from './calls.ts'
import { type Diagnostic, isObserved, type Moment, publish } from './diagnostics.ts'
import { Losses } from './losses.ts'
import type { Settings } from './options.ts'

/** Tells the application what happens: by an event, or else, where it must not be missed, by a process warning. */
export class Reporter {
  readonly losses: Losses
  /** The async context in which the communicator was made. Communicators share the engine that wakes them. */
  readonly scope = new AsyncResource('NetQueue')
  /** The errors that have been given as the reason for a loss. */
  readonly reported = new WeakSet<NetQueueError>()
  readonly counters: Counters = {
    peers: 0,
    connected: 0,
    incomingBytes: 0,
    outgoingBytes: 0,
    sent: 0,
    sentBytes: 0,
    received: 0,
    receivedBytes: 0,
    lost: 0,
    sessions: 0,
    reconnects: 0,
    evictions: 0,
    warnings: 0,
  }
  private readonly self: Diagnostic
  private readonly emitter: EventEmitter
  private warnedOfBroadcast = false

  constructor({ id, name, purpose }: Settings, emitter: EventEmitter, clock: Clock) {
    this.self = { id, name, purpose }
    this.emitter = emitter
    this.losses = new Losses(clock)
  }

  listens(event: keyof CommunicatorEvents): boolean {
    return this.emitter.listenerCount(event) > 0
  }

  /** Listeners run once the session has finished its step, so they may call anything. */
  emit<Event extends keyof CommunicatorEvents>(event: Event, ...values: CommunicatorEvents[Event]): void {
    microtask(() => this.scope.runInAsyncScope(() => this.emitter.emit(event, ...values)))
  }

  /** For the log and the diagnostics channels. Subscribers run a moment later, as listeners do. */
  trace(moment: Moment, details: Partial<Diagnostic>): void {
    if (isObserved(moment)) microtask(() => publish(moment, { ...this.self, ...details }))
  }

  /** A moment in the life of a session. */
  session(event: Moment & keyof CommunicatorEvents, session: Session, error?: NetQueueError): void {
    const { peer } = session
    if (isObserved(event)) this.trace(event, { peer, info: session.info(), error })
    this.emit(event, ...((error ? [peer, error] : [peer]) as CommunicatorEvents[typeof event]))
  }

  lost(peer: string, channel: string, loss: Loss): void {
    const { count, error } = loss
    this.reported.add(error)
    this.counters.lost += count
    this.trace('lost', { peer, count, error })
    if (!this.listens('lost')) this.losses.watch(loss)
    else this.emit('lost', channel === UNNAMED ? { peer, count, error } : { peer, count, error, channel })
  }

  /** With `what`, it must not be missed, and becomes a process warning if nothing listens. */
  warning(error: NetQueueError, what?: string): void {
    this.counters.warnings++
    this.trace('warning', { peer: error.peer, error })
    if (what === undefined || this.listens('warning')) this.emit('warning', error)
    else this.losses.warn(error, `${what}, and nothing listens for 'warning'`)
  }

  /** A message cannot be decoded, and no call fails for it. */
  skipped(error: NetQueueError): void {
    this.warning(error, 'a message was skipped')
  }

  /** A server was given `to: undefined`, which is often a failed look-up of a private message's recipient. */
  undefinedRecipient(): void {
    if (this.warnedOfBroadcast) return
    this.warnedOfBroadcast = true
    const text = 'net-queue: `to` is undefined, so the message goes to every client; leave `to` out if that is meant'
    process.emitWarning(text, { type: 'NetQueueWarning', code: 'TO_UNDEFINED' })
  }
}
