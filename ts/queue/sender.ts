import { onAbort } from '../base/abort.ts'
import { microtask } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import type { Codec } from '../serializers/codec.ts'
import type { Outbox } from '../session/send/outbox.ts'
import type { Payload } from '../session/send/payload.ts'
import { Receipt } from '../session/send/receipt.ts'
import type { Cancel } from '../session/send/waits.ts'
import type { Session } from '../session/session.ts'
import { LENGTH_SIZE } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import { Congestion } from './congestion.ts'
import type { Context } from './context.ts'
import { FanOut } from './fan-out.ts'
import type { Peers, Recipients } from './peers.ts'

/** The sending half of a channel: serializes messages into the outboxes of their peers. */
export class Sender {
  /** The error of the first lost post that no `flush` has answered for. */
  unflushed: NetQueueError | undefined
  private readonly context: Context
  private readonly peers: Peers
  private readonly congestion: Congestion
  private readonly fanOut: FanOut
  /** The last `to` that named exactly one outbox, and the version of the peers that this holds for. */
  private to: Recipients
  private outbox: Outbox | undefined
  private version = -1

  constructor(context: Context, channel: string) {
    this.context = context
    this.peers = context.peers
    this.congestion = new Congestion(context.scheduler)
    this.fanOut = new FanOut(context, channel, this.congestion)
  }

  /** Throws `ENCODE` or the communicator's refusal. Returns false if the caller should pause. */
  post<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients): boolean {
    const outbox = this.only(to)
    if (outbox === undefined) return this.fanOut.send(codec, data, this.leave(to), undefined, undefined)
    // Most messages only join a batch that has been checked against every limit. See `Outbox.slack`.
    const size = outbox.cursor.encodePlain(codec, data, outbox.slack - OVERHEAD)
    return size < 0 ? this.postEncoded(outbox, outbox.cursor.encode(codec, data)) : join(outbox, size)
  }

  put<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients, signal: AbortSignal | undefined): Promise<void> {
    const outbox = signal === undefined ? this.only(to) : undefined
    this.context.scheduler.expecting = true
    if (outbox === undefined) return this.putToMany(codec, data, this.leave(to), signal)
    let message
    try {
      message = outbox.cursor.encode(codec, data)
    } catch (error) {
      return this.rejected(new Receipt(), error)
    }
    const { sharing } = outbox.waits
    if (typeof message === 'number' && message + OVERHEAD <= outbox.slack && sharing?.last === outbox.last) {
      join(outbox, message)
      sharing.last++
      return sharing.receipt.promise
    }
    return this.putToOne(outbox, message)
  }

  /** Waits for room at the peers that {@link Congestion} names, or at those given. */
  writable(signal?: AbortSignal, outboxes: readonly Outbox[] = this.congestion.take()): Promise<void> {
    const { status } = this.context
    const [receipt, room] = [new Receipt(), new Receipt()]
    if (status.refusal) receipt.fail(status.refusal)
    const full = status.refusal ? [] : outboxes.filter((outbox) => outbox.congested)
    const cancels = full.map((outbox) => outbox.waits.addRoom(room))
    receipt.retain()
    // An outbox also empties when it fails, and only a moment later is it known whether that was the end.
    room.settled = () =>
      microtask(() => {
        if (status.state === 'ended') receipt.fail(status.refusal as NetQueueError)
        receipt.done()
      })
    room.done()
    return this.handOver(receipt, signal, cancels)
  }

  flush(signal?: AbortSignal): Promise<void> {
    const receipt = new Receipt()
    if (signal?.aborted) return this.handOver(receipt, signal, [])
    const earlier = this.unflushed ?? this.context.status.failure
    this.unflushed = undefined
    if (earlier) receipt.fail(earlier)
    const outboxes = this.context.peers.all().flatMap((session) => this.fanOut.holding(session))
    const cancels = outboxes.map((outbox) => outbox.waits.addFlush(outbox.last, receipt))
    for (const outbox of outboxes) outbox.writeEarly()
    return this.handOver(receipt, signal, cancels)
  }

  /** The outboxes of `to` that have no room. */
  congested(to: Recipients): Outbox[] {
    const outboxes = this.context.peers.address(to).sessions.flatMap((session) => this.fanOut.holding(session))
    return outboxes.filter((outbox) => outbox.congested)
  }

  private only(to: Recipients): Outbox | undefined {
    return this.version === this.peers.version && to === this.to ? this.outbox : this.find(to)
  }

  private find(to: Recipients): Outbox | undefined {
    const { peers } = this
    const session: Session | undefined = peers.only(to)
    const outbox = session && this.fanOut.outboxOf(session)
    if (!outbox) return undefined
    this.to = to
    this.version = peers.version
    this.congestion.addressed([outbox])
    return (this.outbox = outbox)
  }

  /** Forgets the one outbox, since a message goes elsewhere. */
  private leave(to: Recipients): Recipients {
    this.version = -1
    this.outbox = undefined
    return to
  }

  /** Adds a message that was encoded at the outbox's own cursor, unless it is refused. */
  private add(outbox: Outbox, message: number | Payload, receipt: (() => Receipt) | undefined): boolean {
    const refusal = this.fanOut.refusal(outbox, message, outbox.cursor)
    if (refusal) this.fanOut.refuse(outbox, refusal, receipt?.())
    else {
      outbox.add(message, outbox.cursor, false)
      if (typeof message === 'number') outbox.cursor.at += LENGTH_SIZE + message
    }
    return !refusal
  }

  private postEncoded(outbox: Outbox, message: number | Payload): boolean {
    if (typeof message === 'number' && message + OVERHEAD <= outbox.slack) return join(outbox, message)
    const accepted = this.add(outbox, message, undefined)
    if (accepted) outbox.push()
    return this.congestion.note(outbox, accepted)
  }

  private putToOne(outbox: Outbox, message: number | Payload): Promise<void> {
    let receipt!: Receipt
    if (!this.add(outbox, message, () => (receipt = new Receipt()))) return this.handOver(receipt)
    const promise = outbox.promise()
    outbox.push()
    return promise
  }

  private putToMany<Out>(codec: Codec<Out, unknown>, data: Out, to: Recipients, signal?: AbortSignal): Promise<void> {
    const receipt = new Receipt()
    try {
      if (signal?.aborted) receipt.withdraw(signal.reason)
      else this.fanOut.send(codec, data, to, receipt, signal)
    } catch (error) {
      return this.rejected(receipt, error)
    }
    return this.handOver(receipt)
  }

  private rejected(receipt: Receipt, error: unknown): Promise<void> {
    if (!(error instanceof NetQueueError)) return Promise.reject(error)
    receipt.fail(error)
    this.context.reporter.losses.watch({ count: 1, error, posted: false, receipts: [receipt] })
    return this.handOver(receipt)
  }

  /**
   * Lets a receipt settle once its waits are over, or when `signal` cancels them. If a loop of calls that are always
   * ready has run for too long, that is not before the end of the turn.
   */
  private handOver(receipt: Receipt, signal?: AbortSignal, cancels: readonly Cancel[] = []): Promise<void> {
    const { scheduler } = this.context
    if (signal) {
      const abort = (): void => {
        receipt.withdraw(signal.reason)
        for (const cancel of cancels) cancel()
      }
      if (signal.aborted) abort()
      else receipt.settled = onAbort(signal, abort)
    }
    if (scheduler.overdue()) scheduler.atEnd(() => receipt.done())
    else receipt.done()
    return receipt.promise
  }
}

/** Adds the message at the outbox's own cursor to its open batch. */
function join(outbox: Outbox, size: number): true {
  outbox.extend(size)
  outbox.cursor.at += LENGTH_SIZE + size
  return true
}
