import { ConnectionError, type ErrorCode, type NetQueueError } from '../base/errors.ts'
import type { Link, LinkHandler } from '../transport/transport.ts'
import type { Chunk } from '../wire/decoder.ts'
import type { SessionHost } from './host.ts'
import { Receiver, type ReceiverOwner } from './receive/receiver.ts'
import { Outbox, type OutboxOwner } from './send/outbox.ts'
import type { Loss } from './send/waits.ts'
import { after, hasHeardGoodbye, type State, type Step, takesMessages } from './state.ts'
import type { PeerStats } from './stats.ts'

/** The name of the channel that a communicator's own `put` and `get` use. */
export const UNNAMED = ''

/** One channel of a session: a queue in each direction, each with its own order and credit. */
export interface SessionChannel {
  readonly outbox: Outbox
  readonly receiver: Receiver
}

/** What every wire's session has: one peer, its channels, and the link of the moment. */
export abstract class Session implements LinkHandler, OutboxOwner, ReceiverOwner {
  readonly host: SessionHost<Session>
  /** Empty while a client has not met its server. */
  peer = ''
  state: State = 'open'
  link: Link | undefined = undefined
  /** It is in line for a `flush` at the end of the turn. */
  awake = false
  readonly channels: SessionChannel[] = []
  readonly unnamed: SessionChannel
  protected readonly totals = { lost: 0, reconnects: 0, bytesOut: 0, bytesIn: 0, bytesCopied: 0 }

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

  /** Nothing for the peer is unacknowledged. */
  get flushed(): boolean {
    return this.channels.every(({ outbox }) => outbox.count === 0)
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
    const reason = error ?? this.failure('PEER_GONE', `${this.peer} has left`)
    for (const { outbox, receiver } of this.channels) {
      receiver.abandon()
      outbox.fail(reason)
    }
    this.host.left(this, error, last)
  }

  /** Ends the session because the peer did what the wire forbids. */
  violated(what: string): void {
    this.end(this.failure('PROTOCOL', `${this.peer} broke the protocol: it sent ${what}`))
  }

  lost(channel: string, loss: Loss): void {
    this.totals.lost += loss.count
    this.host.lost(this.peer, channel, loss)
  }

  failure(code: ErrorCode, message: string, cause?: unknown): ConnectionError {
    return new ConnectionError(code, message, { cause, peer: this.peer || undefined })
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

  protected addChannel(name: string): SessionChannel {
    const channel = {
      outbox: new Outbox(this, name, this.host.settings.connection),
      receiver: new Receiver(this, name),
    }
    this.channels.push(channel)
    return channel
  }

  protected step(step: Step): void {
    const before = this.state
    this.state = after(before, step)
    if (this.state !== before) this.host.changed(this)
  }

  protected join(peer: string): void {
    this.peer = peer
    this.host.joined(this)
    for (const { receiver } of this.channels) receiver.open()
  }

  protected detach(orderly: boolean): void {
    const { link, totals } = this
    if (!link) return
    this.link = undefined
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
  }

  protected hearGoodbye(): void {
    if (hasHeardGoodbye(this.state)) return
    this.step('hear')
    // A client may go on sending after its server's goodbye. A server answers as soon as it has flushed.
    if (this.host.settings.purpose === 'server') this.step('close')
    this.host.heardGoodbye(this)
    this.wake()
  }

  private retire(): void {
    const { link } = this
    if (link) for (const { outbox } of this.channels) outbox.retire(link.written)
  }

  private blocked(link: Link): boolean {
    return link.queued - link.written >= link.backlog || this.channels.some(({ outbox }) => outbox.window.full)
  }
}
