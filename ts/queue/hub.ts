import type { EventEmitter } from 'node:events'
import { type Clock, MAX_DELAY, type Timer } from '../base/clock.ts'
import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import { Losses } from './losses.ts'
import { Mailbox } from './mailbox.ts'
import type { Address } from '../transport/options.ts'
import type { Settings } from './options.ts'
import { Sender } from './sender.ts'
import { ClientSide } from '../session/client.ts'
import type { Host } from '../session/host.ts'
import type { Inbox } from '../session/inbox.ts'
import type { Loss } from '../session/outbox.ts'
import { Receipt } from '../session/receipt.ts'
import { ServerSide } from '../session/server.ts'
import type { Session } from '../session/session.ts'
import type { Transport, TransportEvents } from '../transport/transport.ts'
import { Turns } from './turns.ts'

/** How many times `close` looks for progress in one `timeout`. */
const PROGRESS_CHECKS = 8

/** The inside of a communicator: it joins the sessions to the mailbox, the sender and the events, and ends them all. */
export class Hub implements Host {
  readonly settings: Settings
  readonly clock: Clock
  readonly sessions = new Map<string, Session>()
  readonly turns: Turns
  readonly mailbox: Mailbox
  readonly sender: Sender
  readonly losses: Losses
  readonly side: ServerSide | ClientSide
  readonly readiness = new Receipt()
  /** Run as `flush` and `close` begin, and once when the communicator has ended. */
  readonly beforeFlush = new Set<() => void>()
  readonly afterEnd = new Set<(error: NetQueueError) => void>()
  address: Address | undefined
  /** The session of a message without `to`, when there is exactly one. */
  sole: Session | undefined
  /** Why nothing more may be sent. */
  refusal: NetQueueError | undefined
  /** The fatal error, if one ended it. */
  failure: NetQueueError | undefined
  over = false
  private readonly emitter: EventEmitter
  private readonly transport: Transport
  /** What keeps the process alive. The transports' own handles do not. */
  private readonly anchor = setInterval(() => {}, MAX_DELAY)
  private listeners: Session[] | undefined
  private closing: Receipt | undefined
  private closeTimer: Timer | undefined
  private freed: Promise<void> | undefined

  constructor(settings: Settings, open: (events: TransportEvents) => Transport, clock: Clock, emitter: EventEmitter) {
    this.settings = settings
    this.clock = clock
    this.emitter = emitter
    this.losses = new Losses(clock)
    this.turns = new Turns(clock, () => this.rest())
    this.mailbox = new Mailbox(this.turns, (error) => {
      if (emitter.listenerCount('warning') > 0) this.warning(error)
      else this.losses.warn(error, "a message was skipped, and nothing listens for 'warning'")
    })
    this.sender = new Sender(this)
    this.transport = open({ warning: (error) => this.warning(error), fatal: (error) => this.ended(error) })
    this.side = new (settings.purpose === 'server' ? ServerSide : ClientSide)(this, this.transport)
    this.changed()
  }

  get orphans(): number {
    return this.mailbox.orphans
  }

  /** Every session that may hold outgoing messages. A client has one before it has a peer. */
  senders(): Iterable<Session> {
    return this.side instanceof ClientSide ? [this.side.session] : this.sessions.values()
  }

  /** The sessions of a message without `to`. */
  audience(): readonly Session[] {
    return (this.listeners ??= [...this.senders()].filter((session) => !session.closing))
  }

  ref(held: boolean): void {
    if (this.over) return
    if (held) this.anchor.ref()
    else this.anchor.unref()
  }

  close(timeout: number): Promise<void> {
    if (this.closing) return this.closing.promise
    if (!this.over) for (const hook of this.beforeFlush) hook()
    const closing = (this.closing = new Receipt())
    // After a fatal error it rejects only for posts, whose loss no promise has told of yet.
    this.losses.observe(closing, this.failure !== undefined)
    if (this.freed) void this.freed.then(() => closing.done())
    else {
      this.refusal = new ConnectionError('CLOSED', 'the communicator is closed')
      this.anchor.ref()
      for (const session of this.senders()) {
        session.outbox.awaitFlush(closing)
        session.close()
      }
      this.side.close()
      if (this.side instanceof ServerSide && this.sessions.size === 0) this.ended()
      else if (timeout !== Infinity) this.watchProgress(timeout, this.progress(), 0)
    }
    return closing.promise
  }

  destroy(): void {
    this.finish(new ConnectionError('CLOSED', 'the communicator was destroyed'), true)
  }

  wake(session: Session): void {
    this.turns.wake(session)
  }

  joined(session: Session): Inbox {
    this.sessions.set(session.peer, session)
    this.changed()
    this.emit('join', session.peer)
    return this.mailbox.open(session.peer, session)
  }

  arrived(inbox: Inbox): void {
    this.mailbox.arrived(inbox)
  }

  disconnected(session: Session, error: NetQueueError): void {
    this.emit('disconnect', session.peer, error)
    if (this.side instanceof ClientSide) this.side.disconnected(error)
  }

  reconnected(session: Session): void {
    this.changed()
    this.emit('reconnect', session.peer)
  }

  heardGoodbye({ peer }: Session): void {
    this.changed()
    if (this.side instanceof ClientSide)
      this.mailbox.close(new ConnectionError('CLOSED', 'the server has closed', { peer }))
  }

  left(session: Session, error: NetQueueError | undefined): void {
    this.sender.forget(session)
    if (this.sessions.delete(session.peer)) {
      if (error) this.emit('leave', session.peer, error)
      else this.emit('leave', session.peer)
      this.mailbox.leave(session.peer)
    }
    if (this.side instanceof ClientSide) this.side.left(session, error)
    else if (this.closing && this.sessions.size === 0) this.ended()
    this.changed()
  }

  lost(peer: string, loss: Loss, outgoing: boolean): void {
    const witnesses = outgoing ? this.losses.record(loss) : []
    if (this.emitter.listenerCount('lost') > 0) this.emit('lost', { peer, count: loss.count, error: loss.error })
    else this.losses.watch(loss, witnesses)
  }

  warning(error: NetQueueError): void {
    this.emit('warning', error)
  }

  ready(address: Address): void {
    if (this.address || this.over) return
    this.address = Object.freeze(address)
    this.readiness.done()
  }

  ended(error?: NetQueueError): void {
    if (this.over) return
    if (!error) return this.finish(this.refusal ?? new ConnectionError('CLOSED', 'the server has closed'), false)
    const seen = this.mailbox.awaited || this.closing !== undefined
    this.finish((this.failure = error), true)
    this.clock.soon(() => {
      const told = this.address ? this.emitter.listenerCount('leave') > 0 : this.readiness.promise.watched
      if (!seen && !told && !this.losses.reported(error)) this.losses.warn(error, 'a communicator has failed')
    })
  }

  private finish(error: NetQueueError, force: boolean): void {
    if (this.over) return
    this.over = true
    this.refusal = error
    this.closeTimer?.cancel()
    this.side.stop()
    for (const session of this.senders()) session.end(session.failure(error.code, error.message, error.cause))
    this.mailbox.close(error)
    if (!this.address) {
      this.readiness.fail(error)
      this.readiness.done()
    }
    for (const hook of this.afterEnd) hook(error)
    if (force) this.anchor.unref()
    const { closing } = this
    this.freed = this.transport.close(force).then(() => {
      clearInterval(this.anchor)
      closing?.done()
    })
    // Until then, a close that is awaited must keep the process running.
    if (closing) this.anchor.ref()
  }

  private watchProgress(timeout: number, progress: number, idle: number): void {
    this.closeTimer = this.clock.after(timeout / PROGRESS_CHECKS, () => {
      const now = this.progress()
      if (now !== progress) this.watchProgress(timeout, now, 0)
      else if (idle + 1 < PROGRESS_CHECKS) this.watchProgress(timeout, now, idle + 1)
      else this.finish(new ConnectionError('CLOSED', `close gave up after ${timeout} ms without progress`), true)
    })
  }

  private progress(): number {
    let sum = this.sessions.size
    for (const session of this.senders()) sum += session.progress
    return sum
  }

  private changed(): void {
    this.listeners = undefined
    if (this.side instanceof ClientSide) this.sole = this.side.session
    else this.sole = this.sessions.size === 1 ? this.sessions.values().next().value : undefined
  }

  private rest(): void {
    const awaited = this.mailbox.awaited || this.sender.expecting
    this.sender.expecting = false
    this.transport.rest?.(awaited ? this.settings.connection.spin : 0, this.anchor.hasRef())
  }

  /** Listeners run once the session layer has finished its step, so they may call anything. */
  private emit(event: string, ...values: unknown[]): void {
    queueMicrotask(() => this.emitter.emit(event, ...values))
  }
}
