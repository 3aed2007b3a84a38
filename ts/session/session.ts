import { ConnectionError, type ErrorCode, type NetQueueError } from '../base/errors.ts'
import type { Link, LinkHandler } from '../transport/transport.ts'
import { isReserved, UNNAMED } from '../wire/channel-name.ts'
import type { Chunk } from '../wire/decoder.ts'
import type { SessionHost } from './host.ts'
import { labelOf, type LinkInfo, type PeerInfo } from './info.ts'
import { Receiver, type ReceiverOwner } from './receive/receiver.ts'
import { Outbox, type OutboxOwner } from './send/outbox.ts'
import type { Loss } from './send/waits.ts'
import { after, hasHeardGoodbye, type State, type Step, takesMessages } from './state.ts'
import type { PeerStats } from './stats.ts'

/** One channel of a session: a queue in each direction, each with its own order and credit. */
export interface SessionChannel {
  readonly name: string
  outbox: Outbox
  readonly receiver: Receiver
  /** No further message of it starts to leave, since its outbox is to move to the next session. */
  held: boolean
}

/** What every wire's session has: one peer, its channels, and the link of the moment. */
export abstract class Session implements LinkHandler, OutboxOwner, ReceiverOwner {
  readonly host: SessionHost<Session>
  /** Empty while a client has not met its server. */
  peer = ''
  name: string | undefined = undefined
  state: State = 'open'
  link: Link | undefined = undefined
  /** Set with each link, before it is attached. */
  linkInfo!: LinkInfo
  /** False once the peer is known to have only the unnamed channel. */
  extended = true
  /** It is in line for a `flush` at the end of the turn. */
  awake = false
  readonly channels: SessionChannel[] = []
  readonly unnamed: SessionChannel
  protected readonly totals = { lost: 0, reconnects: 0, bytesOut: 0, bytesIn: 0, bytesCopied: 0 }
  private named: Map<string, SessionChannel> | undefined = undefined
  private holding = false
  private since = 0

  constructor(host: SessionHost<Session>) {
    this.host = host
    this.unnamed = this.addChannel(UNNAMED)
  }

  /** Sends whatever is due and allowed. */
  abstract flush(): void
  abstract creditFreed(receiver: Receiver): void
  /** Lets go of the link. A wire that cannot resume ends the session. */
  abstract suspend(error: NetQueueError): void
  /** Changes whenever messages move, and not for heartbeats. */
  abstract get progress(): number
  abstract frame(kind: number, payload: Uint8Array): number | void
  abstract chunk(chunk: Chunk): void
  abstract ended(error: NetQueueError): void

  get takesMessages(): boolean {
    return takesMessages(this.state)
  }

  /** How errors and logs speak of the peer. */
  get label(): string {
    return this.peer === '' ? 'the server' : labelOf(this.peer, this.name)
  }

  /** The channels that the peer can be told of. */
  get carried(): readonly SessionChannel[] {
    return this.extended || this.channels.length === 1 ? this.channels : [this.unnamed]
  }

  /** Changes whenever the peer acknowledges, or takes more of the oldest message. */
  get uptake(): number {
    const sent = this.link?.sent ?? this.link?.written ?? 0
    return this.sum(({ outbox: { window } }) => window.delivered + Math.min(sent, window.oldest?.mark ?? 0))
  }

  /** Nothing for the peer is unacknowledged. */
  get flushed(): boolean {
    return this.channels.every(({ outbox }) => outbox.count === 0)
  }

  find(name: string): SessionChannel | undefined {
    return name === UNNAMED ? this.unnamed : this.named?.get(name)
  }

  /** The channel of this name, which is added if it is new. */
  channel(name: string): SessionChannel {
    const known = this.find(name)
    if (known) return known
    const channel = this.addChannel(name)
    ;(this.named ??= new Map()).set(name, channel)
    if (this.peer === '' || this.state === 'ended') return channel
    channel.receiver.open()
    channel.receiver.changed()
    return channel
  }

  /** Starts no further messages on the application's channels, and tells the host once none is in flight. */
  hold(): void {
    this.holding = true
    for (const channel of this.channels) channel.held = !isReserved(channel.name)
    this.wake()
  }

  /** Takes over the application's messages that `earlier` has not started to send. The rest fail with `error`. */
  inherit(earlier: Session, error: NetQueueError | undefined): void {
    earlier.holding = false
    for (const from of earlier.channels) {
      from.held = false
      // An empty channel stays behind, or the names that each server has used would add up.
      if (isReserved(from.name) || from.outbox.count === 0) continue
      const to = this.channel(from.name)
      const [full, empty] = [from.outbox, to.outbox]
      if (error) full.failStarted(error)
      ;[full.window, empty.window] = [empty.window, full.window]
      ;[full.owner, empty.owner] = [this, earlier]
      ;[to.outbox, from.outbox] = [full, empty]
      full.suspend()
    }
    this.host.changed(this)
  }

  wake(): void {
    if (!this.awake) this.host.wake(this)
  }

  drain(): void {
    this.retire()
    this.wake()
  }

  close(): void {
    this.step('close')
    this.wake()
  }

  /** Ends the session. What is unacknowledged fails with `error`; without one, the link closes in an orderly way. */
  end(error?: NetQueueError): void {
    const last = this.state
    if (last === 'ended') return
    this.step('end')
    this.detach(error === undefined)
    this.host.side.ending(this, error, last)
    const reason = error ?? this.failure('PEER_GONE', `${this.label} has left`)
    this.host.leaving?.(this, reason)
    for (const { name, outbox, receiver } of this.channels) {
      receiver.close()
      if (isReserved(name)) this.dropReserved(outbox, reason)
      else outbox.fail(reason)
    }
    this.host.left(this, error)
  }

  /** Ends the session because the peer did what the wire forbids. */
  violated(what: string): void {
    this.end(this.failure('PROTOCOL', `${this.label} broke the protocol: it sent ${what}`))
  }

  lost(channel: string, loss: Loss): void {
    if (!isReserved(channel)) this.totals.lost += loss.count
    this.host.lost(this.peer, channel, loss)
  }

  failure(code: ErrorCode, message: string, cause?: unknown): ConnectionError {
    return new ConnectionError(code, message, { cause, peer: this.peer || undefined })
  }

  info(): PeerInfo {
    return { id: this.peer, name: this.name, ...this.linkInfo, connected: this.link !== undefined, since: this.since }
  }

  stats(): PeerStats {
    const { link, totals } = this
    return {
      connected: link !== undefined,
      sent: this.sum(({ outbox }) => outbox.window.delivered),
      received: this.sum(({ receiver }) => receiver.total),
      ...totals,
      unacknowledged: this.sum(({ outbox }) => outbox.count),
      unacknowledgedBytes: this.sum(({ outbox }) => outbox.cost),
      unread: this.sum(({ receiver }) => receiver.inbox.count),
      unreadBytes: this.sum(({ receiver }) => receiver.inbox.cost),
      bytesOut: totals.bytesOut + (link?.queued ?? 0),
      bytesIn: totals.bytesIn + (link?.received ?? 0),
      bytesCopied: totals.bytesCopied + (link?.copied ?? 0) + this.sum(({ receiver }) => receiver.copied),
    }
  }

  protected sum(part: (channel: SessionChannel) => number): number {
    return this.channels.reduce((total, channel) => total + part(channel), 0)
  }

  /** What may have arrived fails with `error`. What never left fails with `PEER_GONE`, so it is safe to send elsewhere. */
  protected dropReserved(outbox: Outbox, error: NetQueueError): void {
    outbox.failStarted(error)
    if (outbox.count > 0) outbox.fail(this.failure('PEER_GONE', `the message never left: ${error.message}`, error))
  }

  protected step(step: Step): void {
    const before = this.state
    this.state = after(before, step)
    if (this.state !== before) this.host.changed(this)
  }

  protected adopt(link: Link, extended: boolean): void {
    this.link = link
    this.extended = extended
    link.handler = this
    this.host.counters.connected++
  }

  /** Fails the messages of the channels that the peer turns out not to have. */
  protected dropUnsupported(): void {
    if (this.extended) return
    for (const { outbox } of this.channels.slice(1)) if (outbox.count > 0) outbox.fail(outbox.unsupported())
  }

  protected join(peer: string): void {
    this.peer = peer
    this.since = Date.now()
    this.host.joined(this)
    for (const { receiver } of this.channels) receiver.open()
  }

  protected detach(orderly: boolean): void {
    const { link, totals } = this
    if (!link) return
    this.link = undefined
    this.host.counters.connected--
    totals.bytesOut += link.queued
    totals.bytesIn += link.received
    totals.bytesCopied += link.copied
    if (orderly) link.end()
    else link.destroy()
    for (const { outbox } of this.channels) outbox.suspend()
  }

  /** Starts writing what is queued on `link`. */
  protected write(link: Link): void {
    const stopped = this.blocked(link)
    link.flush()
    this.retire()
    // What a link writes on the spot brings no `drain`.
    if (stopped && !this.blocked(link)) this.wake()
    if (this.holding && this.channels.every(({ held, outbox }) => !held || outbox.untouched))
      this.host.side.vacated?.(this)
  }

  /** The link has as much to write as it should be given. */
  protected isFull(link: Link): boolean {
    return link.queued - link.written >= link.backlog
  }

  protected hearGoodbye(): void {
    if (hasHeardGoodbye(this.state)) return
    this.step('hear')
    // A client may go on sending after its server's goodbye. A server answers as soon as it has flushed.
    if (this.host.settings.purpose === 'server') this.step('close')
    this.host.side.heardGoodbye?.(this)
    this.wake()
  }

  private addChannel(name: string): SessionChannel {
    const held = this.holding && !isReserved(name)
    const channel = { name, outbox: new Outbox(this, name), receiver: new Receiver(this, name), held }
    this.channels.push(channel)
    return channel
  }

  private retire(): void {
    const { link } = this
    if (link) for (const { outbox } of this.channels) outbox.retire(link.written)
  }

  private blocked(link: Link): boolean {
    return this.isFull(link) || this.channels.some(({ outbox }) => outbox.window.full)
  }
}
