import { ConnectionError, NetQueueError } from '../base/errors.ts'
import type { Link, LinkHandler } from '../transport/transport.ts'
import type { Chunk } from '../wire/decoder.ts'
import { LENGTH_SIZE, lengthAt } from '../wire/batch.ts'
import { OVERHEAD, within } from '../wire/credit.ts'
import type { Host } from './host.ts'
import type { Inbox } from './inbox.ts'
import { type Loss, Outbox } from './outbox.ts'

/** One peer's counters. */
export interface PeerStats {
  /** Whether the session has a link now. */
  readonly connected: boolean
  /** Messages that the peer has acknowledged. */
  readonly sent: number
  /** Messages that arrived from the peer. */
  readonly received: number
  /** Messages for the peer that it has not acknowledged. */
  readonly unacknowledged: number
  /** Their bytes, as `sendBytes` counts them. */
  readonly unacknowledgedBytes: number
  /** Messages from the peer that nobody has read. */
  readonly unread: number
  /** Their bytes, as `queueBytes` counts them. */
  readonly unreadBytes: number
  /** Messages given up or dropped, in either direction. */
  readonly lost: number
  /** Links that replaced an earlier one. */
  readonly reconnects: number
  /** Bytes given to the session's links, framing included. */
  readonly bytesOut: number
  /** Bytes that came from them. */
  readonly bytesIn: number
  /** Bytes copied in user space to merge a write or to put a long message together, TLS aside. */
  readonly bytesCopied: number
}

/** @internal What both wires share: one peer, its two queues, and the link that it has at the moment. */
export abstract class Session implements LinkHandler {
  /** Empty while a client has not met its server. */
  peer = ''
  readonly outbox: Outbox
  link: Link | undefined = undefined
  /** This side sends nothing new, and says goodbye once the rest is through. */
  closing = false
  over = false
  /** The host has it in line for the end of the turn. */
  awake = false
  protected readonly host: Host
  protected inbox!: Inbox
  protected saidGoodbye = false
  protected heardGoodbye = false
  protected readonly totals = { sent: 0, received: 0, lost: 0, reconnects: 0, bytesOut: 0, bytesIn: 0, bytesCopied: 0 }

  constructor(host: Host) {
    this.host = host
    this.outbox = new Outbox(this, host.settings.connection.sendBytes)
  }

  /** Sends whatever is due and allowed. */
  abstract flush(): void
  /** The application has read something. */
  abstract freed(): void
  /** Changes whenever messages move, and not for heartbeats. */
  abstract get progress(): number
  abstract frame(kind: number, payload: Uint8Array): number | void
  abstract chunk(chunk: Chunk): void
  abstract ended(error: NetQueueError): void

  /** Why this wire cannot carry a message of 16 bytes, if it cannot. */
  reserved?(chunks: readonly Uint8Array[]): NetQueueError | undefined

  drain(): void {
    if (this.link) this.outbox.retire(this.link.written)
    this.host.wake(this)
  }

  close(): void {
    this.closing = true
    this.host.wake(this)
  }

  /** Ends the session. What is unacknowledged fails with `error`; without one, the link closes in an orderly way. */
  end(error?: NetQueueError): void {
    if (this.over) return
    this.over = true
    this.detach(error === undefined)
    this.outbox.fail(error ?? this.failure('PEER_GONE', `${this.peer} has left`))
    this.host.left(this, error)
  }

  lost(loss: Loss): void {
    this.totals.lost += loss.count
    this.host.lost(this.peer, loss, true)
  }

  stats(): PeerStats {
    const { link, totals, outbox, inbox } = this
    return {
      connected: link !== undefined,
      ...totals,
      unacknowledged: outbox.count,
      unacknowledgedBytes: outbox.cost,
      unread: inbox.count,
      unreadBytes: inbox.cost,
      bytesOut: totals.bytesOut + (link?.queued ?? 0),
      bytesIn: totals.bytesIn + (link?.received ?? 0),
      bytesCopied: totals.bytesCopied + (link?.copied ?? 0),
    }
  }

  failure(code: NetQueueError['code'], message: string, cause?: unknown): ConnectionError {
    return new ConnectionError(code, message, { cause, peer: this.peer || undefined })
  }

  protected join(peer: string): void {
    this.peer = peer
    this.inbox = this.host.joined(this)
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
    this.outbox.suspend()
  }

  /** Starts writing what is queued on `link`. */
  protected write(link: Link): void {
    const stopped = this.blocked(link)
    link.flush()
    this.outbox.retire(link.written)
    // What a link writes on the spot brings no `drain`.
    if (stopped && !this.blocked(link)) this.host.wake(this)
  }

  /** Ends the session because the peer did what the wire forbids. */
  protected violated(what: string): void {
    this.end(this.failure('PROTOCOL', `${this.peer} broke the protocol: it sent ${what}`))
  }

  protected hearGoodbye(): void {
    if (this.heardGoodbye) return
    this.heardGoodbye = true
    // A client may go on sending after its server's goodbye. A server answers as soon as it has flushed.
    if (this.host.settings.purpose === 'server') this.closing = true
    this.host.heardGoodbye(this)
    this.host.wake(this)
  }

  /** Whether the receive queue can take so much more. */
  protected holds(count: number, cost: number): boolean {
    return within(this.host.settings.connection, this.inbox.count + count, this.inbox.cost + cost)
  }

  protected acceptBatch(bytes: Uint8Array, count: number, cost: number): void {
    this.totals.received += count
    let kept = count
    if (this.host.settings.connection.overflow === 'drop-newest' && !this.holds(count, cost)) {
      let end = 0
      for (kept = cost = 0; this.holds(kept + 1, cost + lengthAt(bytes, end) + OVERHEAD); kept++) {
        cost += lengthAt(bytes, end) + OVERHEAD
        end += LENGTH_SIZE + lengthAt(bytes, end)
      }
      bytes = bytes.slice(0, end)
    }
    if (kept > 0) this.inbox.addBatch(bytes, kept, cost)
    this.accepted(count - kept)
  }

  protected acceptLong(chunks: Uint8Array[], size: number, more: boolean): void {
    this.totals.received++
    const kept = this.host.settings.connection.overflow !== 'drop-newest' || this.holds(1, size + OVERHEAD)
    if (kept) this.inbox.addLong(chunks, size, more)
    this.accepted(kept ? 0 : 1)
  }

  private blocked(link: Link): boolean {
    return link.queued - link.written >= link.backlog || this.outbox.crowded
  }

  private accepted(dropped: number): void {
    const { overflow } = this.host.settings.connection
    if (overflow === 'drop-oldest') for (; !this.holds(0, 0); dropped++) this.inbox.dropOldest()
    if (dropped > 0) {
      const text = `the queue of unread messages from ${this.peer} is full, and connection.overflow is '${overflow}'`
      const error = new NetQueueError('QUEUE_FULL', text, { peer: this.peer })
      this.totals.lost += dropped
      this.host.lost(this.peer, { count: dropped, error, posted: true, receipts: [] }, false)
    }
    this.host.arrived(this.inbox)
  }
}
