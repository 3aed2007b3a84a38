import { AsyncResource } from 'node:async_hooks'
import type { EventEmitter } from 'node:events'
import { type Clock, microtask } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Loss } from '../session/send/waits.ts'
import type { CommunicatorEvents } from './calls.ts'
import { Losses } from './losses.ts'

/** Tells the application what happens: by an event, or else, where it must not be missed, by a process warning. */
export class Reporter {
  readonly losses: Losses
  /** The async context in which the communicator was made. Communicators share the engine that wakes them. */
  readonly scope = new AsyncResource('NetQueue')
  /** The errors that have been given as the reason for a loss. */
  readonly reported = new WeakSet<NetQueueError>()
  private readonly emitter: EventEmitter
  private warnedOfBroadcast = false

  constructor(emitter: EventEmitter, clock: Clock) {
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

  lost(peer: string, loss: Loss): void {
    this.reported.add(loss.error)
    if (this.listens('lost')) this.emit('lost', { peer, count: loss.count, error: loss.error })
    else this.losses.watch(loss)
  }

  /** A message cannot be decoded, and no call fails for it. */
  skipped(error: NetQueueError): void {
    if (this.listens('warning')) this.emit('warning', error)
    else this.losses.warn(error, "a message was skipped, and nothing listens for 'warning'")
  }

  /** A server was given `to: undefined`, which is often a failed look-up of a private message's recipient. */
  undefinedRecipient(): void {
    if (this.warnedOfBroadcast) return
    this.warnedOfBroadcast = true
    const text = 'net-queue: `to` is undefined, so the message goes to every client; leave `to` out if that is meant'
    process.emitWarning(text, { type: 'NetQueueWarning', code: 'TO_UNDEFINED' })
  }
}
