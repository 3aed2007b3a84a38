import type { EventEmitter } from 'node:events'
import type { Clock } from '../base/clock.ts'
import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import { python } from '../python/session.ts'
import { ClientSide } from '../session/client.ts'
import type { Inbox } from '../session/receive/inbox.ts'
import { Receipt } from '../session/send/receipt.ts'
import type { Loss } from '../session/send/waits.ts'
import { ServerSide } from '../session/server.ts'
import { type Session, UNNAMED } from '../session/session.ts'
import type { Dialect, Host, Side } from '../session/side.ts'
import type { State } from '../session/state.ts'
import type { Address } from '../transport/options.ts'
import type { Transport, TransportEvents } from '../transport/transport.ts'
import type { Context } from './context.ts'
import { Mailbox } from './mailbox.ts'
import type { Settings } from './options.ts'
import { Peers } from './peers.ts'
import { Reporter } from './reporter.ts'
import { Scheduler } from './scheduler.ts'
import { Sender } from './sender.ts'
import { Shutdown } from './shutdown.ts'

const DIALECTS: Record<Settings['wire'], Dialect | undefined> = { 'net-queue': undefined, python }

/** The inside of a communicator. It makes the parts, and passes what the sessions report on to them. */
export class Core implements Host, Context {
  readonly settings: Settings
  readonly clock: Clock
  readonly dialect: Dialect | undefined
  readonly authenticate: Host['authenticate']
  readonly peers = new Peers(() => this.side.session)
  readonly sessions = this.peers.sessions
  readonly reporter: Reporter
  readonly scheduler: Scheduler
  readonly status: Shutdown
  readonly sender: Sender
  readonly mailbox: Mailbox
  readonly side: Side
  readonly readiness = new Receipt()
  /** Run as `flush` and `close` begin, and once when the communicator has ended. */
  readonly beforeFlush = new Set<() => void>()
  readonly afterEnd = new Set<(error: NetQueueError) => void>()
  address: Address | undefined
  private readonly transport: Transport

  constructor(settings: Settings, open: (events: TransportEvents) => Transport, clock: Clock, emitter: EventEmitter) {
    this.settings = settings
    this.clock = clock
    this.dialect = DIALECTS[settings.wire]
    this.reporter = new Reporter(emitter, clock)
    this.authenticate = settings.authenticate && this.reporter.scope.bind(settings.authenticate)
    this.scheduler = new Scheduler(clock, () => this.idle())
    this.status = new Shutdown(clock, this.peers, {
      close: () => this.side.close(),
      stop: () => this.side.stop(),
      free: (error, force) => this.free(error, force),
    })
    this.sender = new Sender(this, UNNAMED)
    this.mailbox = new Mailbox(this, UNNAMED)
    this.transport = open({ warning: (error) => this.warning(error), fatal: (error) => this.ended(error) })
    this.side = new (settings.purpose === 'server' ? ServerSide : ClientSide)(this, this.transport)
  }

  get orphans(): number {
    return this.mailbox.inboxes.orphans
  }

  close(timeout: number): Promise<void> {
    const { status, sender } = this
    if (status.closed) return status.closed.promise
    if (status.state === 'open') for (const hook of this.beforeFlush) hook()
    // After a fatal error it rejects only for posts, whose loss no promise has told of yet.
    const untold = status.failure && sender.unflushed
    const closed = status.close(timeout)
    if (untold) closed.fail(untold)
    return closed.promise
  }

  destroy(): void {
    this.status.end(new ConnectionError('CLOSED', 'the communicator was destroyed'), true)
  }

  wake(session: Session): void {
    this.scheduler.wake(session)
  }

  joined(session: Session): void {
    this.peers.add(session)
    this.reporter.emit('join', session.peer)
  }

  inbox(peer: string): Inbox {
    return this.mailbox.inboxes.open(peer)
  }

  arrived(inbox: Inbox): void {
    this.mailbox.arrived(inbox)
  }

  changed(): void {
    this.peers.changed()
  }

  disconnected(session: Session, error: NetQueueError): void {
    this.reporter.emit('disconnect', session.peer, error)
    this.side.disconnected?.(session, error)
  }

  reconnected(session: Session): void {
    this.reporter.emit('reconnect', session.peer)
  }

  heardGoodbye(session: Session): void {
    if (session !== this.side.session) return
    this.mailbox.close(new ConnectionError('CLOSED', 'the server has closed', { peer: session.peer }))
  }

  left(session: Session, error: NetQueueError | undefined, last: State): void {
    const { peer } = session
    if (this.peers.remove(session)) {
      if (error) this.reporter.emit('leave', peer, error)
      else this.reporter.emit('leave', peer)
      this.mailbox.leave(peer)
    }
    this.side.left(session, error, last)
    this.peers.changed()
  }

  lost(peer: string, _channel: string, loss: Loss): void {
    if (loss.unflushed) this.sender.unflushed ??= loss.error
    this.reporter.lost(peer, loss)
  }

  warning(error: NetQueueError): void {
    this.reporter.emit('warning', error)
  }

  ready(address: Address): void {
    if (this.address || this.status.state === 'ended') return
    this.address = Object.freeze(address)
    this.readiness.done()
  }

  ended(error?: NetQueueError): void {
    const { status, reporter } = this
    if (status.state === 'ended') return
    if (!error) return status.end(status.refusal ?? new ConnectionError('CLOSED', 'the server has closed'), false)
    const seen = this.mailbox.awaited || status.closed !== undefined
    status.end((status.failure = error), true)
    this.clock.soon(() => {
      const told = this.address ? reporter.listens('leave') : this.readiness.watched
      if (!seen && !told && !reporter.reported.has(error)) reporter.losses.warn(error, 'a communicator has failed')
    })
  }

  private free(error: NetQueueError, force: boolean): Promise<void> {
    this.mailbox.close(error)
    if (!this.address) {
      this.readiness.fail(error)
      this.readiness.done()
    }
    for (const hook of this.afterEnd) hook(error)
    return this.transport.close(force)
  }

  private idle(): void {
    const { scheduler } = this
    const awaited = this.mailbox.awaited || scheduler.expecting
    scheduler.expecting = false
    this.transport.rest?.(awaited ? this.settings.connection.spin : 0, this.status.referenced)
  }
}
