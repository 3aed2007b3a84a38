import type { EventEmitter } from 'node:events'
import type { Clock } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { python } from '../python/session.ts'
import { Budget } from '../session/budget.ts'
import { ClientSide } from '../session/client.ts'
import type { ReceiveSettings } from '../session/options.ts'
import { FULL_TIME } from '../session/receive/full-watch.ts'
import type { Inbox } from '../session/receive/inbox.ts'
import { Receipt } from '../session/send/receipt.ts'
import type { Loss } from '../session/send/waits.ts'
import { ServerSide } from '../session/server.ts'
import type { Session } from '../session/session.ts'
import type { Dialect, Host, Route, Side } from '../session/side.ts'
import type { Counters } from '../session/stats.ts'
import type { Address } from '../transport/options.ts'
import type { TransportEvents } from '../transport/transport.ts'
import { isReserved, UNNAMED } from '../wire/channel-name.ts'
import { Channels } from './channels.ts'
import type { Context } from './context.ts'
import { Drain } from './drain.ts'
import { Extension } from './extension.ts'
import type { Mailbox } from './mailbox.ts'
import type { Settings } from './options.ts'
import { Peers } from './peers.ts'
import { Reporter } from './reporter.ts'
import { Scheduler } from './scheduler.ts'
import type { Sender } from './sender.ts'
import { credentialsOf } from './settings.ts'
import { Shutdown } from './shutdown.ts'
import { watchStalls } from './stalls.ts'

const DIALECTS: Record<Settings['wire'], Dialect | undefined> = { 'net-queue': undefined, python }

/** The inside of a communicator. It makes the parts, and passes what the sessions report on to them. */
export class Core implements Host, Context {
  readonly settings: Settings
  readonly clock: Clock
  readonly dialect: Dialect | undefined
  readonly authenticate: Host['authenticate']
  readonly credentials: Host['credentials']
  readonly peers = new Peers(() => this.side.session)
  readonly sessions = this.peers.sessions
  readonly budget: Budget
  readonly reporter: Reporter
  readonly counters: Counters
  readonly scheduler: Scheduler
  readonly status: Shutdown
  readonly channels: Channels
  /** The two halves of the unnamed channel. */
  readonly sender: Sender
  readonly mailbox: Mailbox
  readonly side: Side
  readonly readiness = new Receipt()
  readonly holds = new Set<object>()
  readonly extension = new Extension(this)
  /** Run as `flush` and `close` begin, and once when the communicator has ended. */
  readonly beforeFlush = new Set<() => void>()
  readonly afterEnd = new Set<(error: NetQueueError) => void>()
  address: Address | undefined
  private readonly routes: readonly Route[]
  private drainer: Drain | undefined

  constructor(settings: Settings, open: (events: TransportEvents) => Route[], clock: Clock, emitter: EventEmitter) {
    this.settings = settings
    this.clock = clock
    this.dialect = DIALECTS[settings.wire]
    this.budget = new Budget(settings.connection.totalBytes, clock)
    this.reporter = new Reporter(settings, emitter, clock)
    this.counters = this.reporter.counters
    this.authenticate = settings.authenticate && this.reporter.scope.bind(settings.authenticate)
    this.credentials = this.reporter.scope.bind(credentialsOf(settings, (error) => this.warning(error)))
    this.scheduler = new Scheduler(clock, () => this.idle())
    this.status = new Shutdown(clock, this.peers, {
      close: () => this.side.close(),
      stop: () => this.side.stop(),
      free: (error, force) => this.free(error, force),
      hurry: () => void this.closeTransports(true),
    })
    this.channels = new Channels(this)
    ;({ sender: this.sender, mailbox: this.mailbox } = this.channels.unnamed)
    this.routes = open({ warning: (error) => this.warning(error), fatal: (error) => this.ended(error) })
    this.side = new (settings.purpose === 'server' ? ServerSide : ClientSide)(this, this.routes)
    watchStalls(this, clock, settings.session.stallTimeout, (session, reason) => this.evict(session.peer, reason))
  }

  get orphans(): number {
    return this.channels.orphans
  }

  close(timeout: number, deadline: number): Promise<void> {
    const { status, channels } = this
    const first = status.closed === undefined
    if (status.state === 'open') for (const hook of this.beforeFlush) hook()
    if (status.state === 'open') this.extension.observer?.closing()
    const closed = status.promise(deadline)
    // After a fatal error it rejects only for posts, whose loss no promise has told of yet.
    if (first && status.failure) {
      for (const { sender } of channels.applications) if (sender.unflushed) closed.fail(sender.unflushed)
    }
    status.close(timeout)
    return closed.promise
  }

  drain(side: ServerSide, deadline: number): Promise<void> {
    if (this.status.state === 'ended') return this.close(Infinity, deadline)
    const { promise } = this.status.promise(deadline)
    if (this.drainer) return promise
    this.routes[0].transport.stopListening?.()
    this.reporter.trace('draining', {})
    side.drain()
    this.drainer = new Drain(this, side, deadline, () => void this.close(Infinity, Infinity))
    return promise
  }

  destroy(): void {
    this.status.end(new ConnectionError('CLOSED', 'the communicator was destroyed'), true)
  }

  /** Returns whether the peer had a session, or had left messages behind. */
  evict(peer: string, reason: string | undefined): boolean {
    const session = this.sessions.get(peer)
    const text = `${session?.label ?? peer} was evicted${reason ? `: ${reason}` : ''}`
    const error = new ConnectionError('EVICTED', text, { peer })
    session?.end(error)
    return (this.settings.purpose === 'server' && this.channels.purge(peer, error)) || session !== undefined
  }

  wake(session: Session): void {
    this.scheduler.wake(session)
  }

  joined(session: Session): void {
    this.peers.add(session)
    this.counters.sessions++
    this.extension.joined(session)
    this.reporter.session('join', session)
  }

  inbox(peer: string, channel: string): Inbox {
    return this.channels.mailbox(channel).inboxes.open(peer)
  }

  limits(channel: string): ReceiveSettings {
    return this.channels.limits(channel)
  }

  arrived(inbox: Inbox): void {
    this.channels.mailbox(inbox.channel).arrived(inbox)
    this.extension.noticed(inbox.channel)
  }

  unread(label: string, { peer, channel, count }: Inbox): void {
    if (isReserved(channel)) return
    const queue = channel === UNNAMED ? 'the queue' : `the channel ${JSON.stringify(channel)}`
    const text = `${queue} from ${label} has been full and unread for ${FULL_TIME / 1000} s, with ${count} messages`
    this.reporter.warning(new NetQueueError('QUEUE_FULL', `${text}; read it with get`, { peer }), 'a peer is held back')
  }

  changed(): void {
    this.peers.changed()
  }

  disconnected(session: Session, error: NetQueueError): void {
    this.extension.tell('relinked', session)
    this.reporter.session('disconnect', session, error)
    this.side.disconnected(session, error)
  }

  reconnected(session: Session): void {
    this.counters.reconnects++
    this.extension.tell('relinked', session)
    this.reporter.session('reconnect', session)
  }

  takenOver(session: Session): void {
    this.leaving(session, session.failure('SESSION_LOST', `${session.label} restarted`))
    this.extension.joined(session)
    this.reporter.session('takeover', session)
  }

  draining(session: Session): void {
    this.extension.tell('draining', session)
    this.reporter.session('draining', session)
  }

  retrying(error: NetQueueError): void {
    this.reporter.trace('retry', { error })
  }

  exhausted({ peer }: Session): void {
    const error = new ConnectionError('CLOSED', 'the server has closed', { peer })
    this.channels.close(error)
    this.extension.close(error)
  }

  leaving(session: Session, reason: NetQueueError): void {
    this.extension.leaving(session, reason)
  }

  left(session: Session, error: NetQueueError | undefined): void {
    if (this.peers.remove(session)) {
      if (error?.code === 'EVICTED') this.counters.evictions++
      this.reporter.session('leave', session, error)
      this.channels.leave(session)
    }
    this.side.left(session)
    this.peers.changed()
  }

  lost(peer: string, channel: string, loss: Loss): void {
    const sender = this.channels.opened.get(channel)?.sender
    if (sender && loss.unflushed) sender.unflushed ??= loss.error
    // The package's own channels report to their callers in their own way.
    if (!isReserved(channel)) this.reporter.lost(peer, channel, loss)
  }

  warning(error: NetQueueError): void {
    this.reporter.warning(error)
  }

  ready(address: Address): void {
    if (this.status.state === 'ended') return
    const first = this.address === undefined
    this.address = Object.freeze(address)
    if (!first) return
    this.reporter.trace('ready', { address })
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
    this.channels.close(error)
    if (!this.address) {
      this.readiness.fail(error)
      this.readiness.done()
    }
    this.extension.close(error)
    for (const hook of this.afterEnd) hook(error)
    this.reporter.trace('close', { error: this.status.failure })
    return this.closeTransports(force)
  }

  private async closeTransports(force: boolean): Promise<void> {
    await Promise.all(this.routes.map(({ transport }) => transport.close(force)))
  }

  private idle(): void {
    const { scheduler, settings, status } = this
    const spin = scheduler.expecting || this.channels.awaited ? settings.connection.spin : 0
    scheduler.expecting = false
    ;(this.side.route ?? this.routes[0]).transport.rest?.(spin, status.referenced)
  }
}
