import { onAbort } from '../base/abort.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Node } from '../base/list.ts'
import type { Codec } from '../serializers/codec.ts'
import { Cursor } from '../session/send/cursor.ts'
import type { Entry } from '../session/send/entry.ts'
import type { Outbox } from '../session/send/outbox.ts'
import type { Payload } from '../session/send/payload.ts'
import type { Receipt } from '../session/send/receipt.ts'
import type { Cancel } from '../session/send/waits.ts'
import type { Session } from '../session/session.ts'
import { LENGTH_SIZE } from '../wire/batch.ts'
import type { Congestion } from './congestion.ts'
import type { Context } from './context.ts'
import { gone, type Recipients } from './peers.ts'

/** One recipient's copy of a put that has a signal. */
interface Copy {
  readonly outbox: Outbox
  readonly place: Node<Entry>
  readonly cancel: Cancel
}

/** Sends one message, serialized once, to any number of peers. */
export class FanOut {
  private readonly context: Context
  private readonly channel: string
  private readonly congestion: Congestion
  /**
   * Where short messages are serialized. A broadcast stays there, and the outboxes refer to the same bytes,
   * which saves a third on the benchmark's broadcast.
   */
  private readonly cursor: Cursor
  /** How many broadcasts have stayed there. */
  private shared = 0
  /** The outboxes of the sessions last addressed. */
  private sessions: readonly Session[] = []
  private outboxes: readonly Outbox[] = []

  constructor(context: Context, channel: string, congestion: Congestion) {
    this.context = context
    this.channel = channel
    this.congestion = congestion
    this.cursor = new Cursor(context.settings.connection, context.budget)
  }

  outboxOf(session: Session): Outbox {
    return session.channel(this.channel).outbox
  }

  /** The session's outbox for this channel, if that holds something. */
  holding(session: Session): Outbox[] {
    const outbox = session.find(this.channel)?.outbox
    return outbox && outbox.count > 0 ? [outbox] : []
  }

  /** A put has a `receipt`. Throws `ENCODE` or the communicator's refusal. Returns false if a poster should pause. */
  send<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients, receipt?: Receipt, signal?: AbortSignal): boolean {
    const { cursor, context, congestion } = this
    if (context.status.refusal) throw context.status.refusal
    const { sessions, strangers } = context.peers.address(to)
    const message = cursor.encode(codec, data)
    if (sessions !== this.sessions) this.outboxes = sessions.map((session) => this.outboxOf(session))
    const { outboxes } = this
    this.sessions = sessions
    congestion.addressed(outboxes)
    for (const peer of strangers) this.refuse(peer, gone(peer), receipt)
    // With nobody to fill up, a loop of posts would never let a client join.
    let roomy = strangers.length === 0 && (outboxes.length > 0 || !context.scheduler.overdue())
    const sharing = typeof message === 'number' && to === undefined && !signal && outboxes.length > 1
    const copies: Copy[] = []
    for (const outbox of outboxes) {
      const refusal = this.refusal(outbox, message, cursor)
      if (refusal) this.refuse(outbox, refusal, receipt)
      else {
        const place = this.add(outbox, message, sharing, signal !== undefined)
        const cancel = receipt && outbox.await(receipt)
        // One that can be withdrawn stays until the end of the turn.
        if (signal) copies.push({ outbox, place, cancel: cancel as Cancel })
        if (signal) outbox.owner.wake()
        else outbox.push()
      }
      if (!receipt && !congestion.note(outbox, !refusal)) roomy = false
    }
    if (sharing) this.keep(message)
    if (signal && receipt) receipt.settled = onAbort(signal, () => withdraw(copies, receipt, signal.reason))
    return roomy
  }

  /** Posts to the outboxes given. `overrule` hears of each refusal, and may have the message added all the same. */
  offer<Out>(
    codec: Codec<Out, unknown>,
    data: Out,
    outboxes: readonly Outbox[],
    overrule: (outbox: Outbox, refusal: NetQueueError) => boolean,
  ): void {
    const message = this.cursor.encode(codec, data)
    const sharing = typeof message === 'number' && outboxes.length > 1
    for (const outbox of outboxes) {
      const refusal = this.refusal(outbox, message, this.cursor)
      if (refusal && !overrule(outbox, refusal)) continue
      this.add(outbox, message, sharing, false)
      outbox.push()
    }
    this.outboxes = outboxes
    if (sharing) this.keep(message)
  }

  /** Why `outbox` does not take a message that is long or lies at `source`. The serializer may have ended its session. */
  refusal(outbox: Outbox, message: number | Payload, source: Cursor): NetQueueError | undefined {
    const { owner } = outbox
    return owner.takesMessages ? outbox.refusal(message, source) : (this.context.status.refusal ?? gone(owner.peer))
  }

  /** Reports a message that was not queued for an outbox, or for a peer that has none. */
  refuse(recipient: Outbox | string, error: NetQueueError, receipt: Receipt | undefined): void {
    const loss = { count: 1, error, posted: !receipt, unflushed: !receipt, receipts: receipt ? [receipt] : [] }
    receipt?.fail(error)
    // The message may have made it take a new slab, which nothing would use.
    if (typeof recipient !== 'string' && error.code === 'QUEUE_FULL') recipient.cursor.rest()
    if (typeof recipient === 'string') this.context.lost(recipient, this.channel, loss)
    else recipient.owner.lost(this.channel, loss)
  }

  private add(outbox: Outbox, message: number | Payload, sharing: boolean, revocable: boolean): Node<Entry> {
    if (typeof message !== 'number') return outbox.add(message, this.cursor, revocable)
    // After a gap, the slabs that a peer kept alive could be far larger than its messages. And between messages of its
    // own, each broadcast would be a frame.
    const follows = outbox.lastShared === this.shared && (!outbox.open || outbox.open.slab !== outbox.cursor.slab)
    if (sharing && (follows || outbox.count === 0)) {
      outbox.lastShared = this.shared + 1
      return outbox.add(message, this.cursor, revocable)
    }
    outbox.cursor.copy(this.cursor, message)
    const place = outbox.add(message, outbox.cursor, revocable)
    outbox.cursor.at += LENGTH_SIZE + message
    return place
  }

  /** Moves the cursor past a broadcast. */
  private keep(size: number): void {
    this.shared++
    this.cursor.at += LENGTH_SIZE + size
    if (this.cursor.makeRoom(size)) for (const outbox of this.outboxes) outbox.writeEarly()
  }
}

/** Takes back the copies that have not started to leave. The put rejects with the bare reason only if none had. */
function withdraw(copies: readonly Copy[], receipt: Receipt, reason: unknown): void {
  const waiting = copies.filter(({ place: { item } }) => !item.started && item.count > 0)
  if (waiting.length === 0) return
  const peers = (some: readonly Copy[]): string[] => some.map(({ outbox }) => outbox.owner.peer)
  const sent = peers(copies.filter(({ place }) => place.item.started))
  receipt.withdraw(sent.length === 0 ? reason : partlyWithdrawn(reason, sent, peers(waiting)))
  for (const { outbox, place, cancel } of waiting) {
    cancel()
    outbox.withdraw(place)
  }
}

/** The error of an aborted put that some of its peers will get all the same. */
export function partlyWithdrawn(cause: unknown, sent: string[], withdrawn: string[]): Error {
  const text = `the message was withdrawn from ${withdrawn.length} of its peers, but had already left for ${sent.length}`
  const name = cause instanceof Error ? cause.name : 'AbortError'
  return Object.assign(new Error(text, { cause }), { name, sent, withdrawn })
}
