import { NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import { pin } from '../base/pin.ts'
import { MORE } from '../wire/frame.ts'
import { LENGTH_SIZE, setLength } from '../wire/batch.ts'
import { type Limits, OVERHEAD, UNLIMITED, within } from '../wire/credit.ts'
import { Cursor, type SharedCursor } from './cursor.ts'
import { Entry } from './entry.ts'
import { Flushes } from './flushes.ts'
import type { Receipt } from './receipt.ts'
import { FULL_SLAB, type Slab } from './slab.ts'

/** `post` asks for a pause once this much waits for credit or for the link. */
const HIGH_WATER = 1024 * 1024

/** Entries that may be unacknowledged. A peer that asks for tiny pieces, and grants endless credit, meets this. */
const MAX_SENT = 16_384

/** Messages that were given up. */
export interface Loss {
  readonly count: number
  readonly error: NetQueueError
  /** Some of them had no promise. */
  readonly posted: boolean
  /** The promises of the others. */
  readonly receipts: readonly Receipt[]
}

export type Manner = 'post' | 'put' | 'withdrawable'

export interface OutboxOwner {
  readonly peer: string
  lost(loss: Loss): void
}

/** One peer's unacknowledged messages: first waiting for credit, then numbered and sent. */
export class Outbox {
  /** Messages held, and their cost. */
  count = 0
  cost = 0
  /** Bytes added since the last `flushing`; those of long messages count twice. */
  fresh = 0
  /** One of those messages can be withdrawn, so it is not hurried out before the turn ends. */
  revocable = false
  /** The peer's limits; none until it has stated them. */
  limits = UNLIMITED
  /** Messages that the peer has acknowledged, and that have been taken for sending. */
  acknowledged = 0
  taken = 0
  /** Where its next short message goes. */
  readonly cursor = new Cursor()
  /** The batch that it may join. */
  open: Entry | undefined = undefined
  private readonly owner: OutboxOwner
  private readonly sendBytes: number
  private readonly waiting = new Fifo<Entry>()
  private readonly sent = new Fifo<Entry>()
  private sentCount = 0
  private sentCost = 0
  /** What the peer held unread at its last acknowledgement. There is no credit before the first. */
  private heldCount = Infinity
  private heldCost = 0
  private ordinal = 0
  private withdrawn = 0
  /** The `count` of the shared cursor when a message was last taken from it. */
  private sharedCount = 0
  /** The cost at which a message that was refused would fit. */
  private roomAt = Infinity
  private readonly flushes = new Flushes()
  private stalled: Receipt[] = []

  constructor(owner: OutboxOwner, sendBytes: number) {
    this.owner = owner
    this.sendBytes = sendBytes
  }

  get congested(): boolean {
    return this.congestedBy(0)
  }

  /** Nothing more can be taken until some entries retire. */
  get crowded(): boolean {
    return this.sent.length >= MAX_SENT
  }

  /** The owner is about to send what it can. */
  flushing(): void {
    this.fresh = 0
    this.revocable = false
  }

  /** Why a message of this length cannot be added, if it cannot. */
  refusal(size: number): NetQueueError | undefined {
    if (size > this.limits.messageSize && !this.limits.split) return this.tooLarge(size)
    if (this.count === 0 || this.cost + size + OVERHEAD <= this.sendBytes) return undefined
    this.roomAt = Math.max(this.sendBytes - size - OVERHEAD, 0)
    return this.full()
  }

  /** Makes sure that a short message of this length fits at the cursor. */
  reserve(size: number): Slab {
    if (this.cursor.roomAfter(size) < 0) {
      this.cursor.advance(size)
      this.open = undefined
    }
    return this.cursor.slab as Slab
  }

  /** Adds the short message that was written at the cursor, behind room for its length. */
  addShort(size: number, manner: Manner): Entry {
    const entry = this.batchFor(this.cursor.slab as Slab, this.cursor.at, size, manner)
    this.extend(entry, size)
    return entry
  }

  /**
   * Adds the last message of `shared`, or returns undefined if it is better copied. After a gap, the slabs that this
   * peer kept alive could be far larger than its messages; and between messages of its own, each would be a frame.
   */
  addShared(shared: SharedCursor, manner: Manner): Entry | undefined {
    if (this.count > 0 && (this.sharedCount !== shared.count - 1 || this.own)) return undefined
    const size = shared.at - shared.start - LENGTH_SIZE
    const entry = this.batchFor(shared.slab as Slab, shared.start, size, manner)
    this.sharedCount = shared.count
    this.account(entry, size)
    return entry
  }

  /** Adds the last message of `shared` to a batch of posts that ends just before it, unless a limit is near. */
  extendShared(shared: SharedCursor, size: number): boolean {
    const { open } = this
    if (open === undefined || open.end !== shared.start || open.slab !== shared.slab) return false
    if (open.receipts !== undefined || size > open.longest || this.congestedBy(size + OVERHEAD)) return false
    this.sharedCount = shared.count
    this.account(open, size)
    return true
  }

  /** Adds a message as `addShort` does, to the open batch, with no check at all. */
  extend(entry: Entry, size: number): void {
    setLength(this.cursor.bytes, entry.end, size)
    this.account(entry, size)
    this.cursor.at = entry.end
  }

  /** Moves on from a full-size slab that would not take another message like the last ones. Returns whether it did. */
  leaveSpentSlab(): boolean {
    const { own, cursor } = this
    const spent = own !== undefined && cursor.size === FULL_SLAB && cursor.roomAfter(own.longest) < 0
    if (spent) this.reserve(own.longest)
    return spent
  }

  /** Works out, once for many messages, how much `extend` may add before a limit or the end of the slab is near. */
  measureSlack(): void {
    const { own: open, cost, limits } = this
    if (!open) return
    const credit = limits.queueSize === Infinity && this.heldCount !== Infinity ? limits.queueBytes - this.heldCost : 0
    const ceiling = Math.min(
      HIGH_WATER + this.sentCost,
      this.sendBytes / 2,
      this.roomAt,
      open.receipts ? credit : Infinity,
    )
    open.slack = Math.max(Math.min(ceiling - cost - 1, this.cursor.roomAfter(open.longest)), 0) | 0
  }

  /** Adds a message that stays where it is. */
  addLong(chunks: readonly Uint8Array[], size: number): Entry {
    const entry = new Entry(++this.ordinal).hold(chunks.map(pin), size)
    this.waiting.push(entry)
    this.open = undefined
    this.count++
    this.cost += entry.cost
    // Nothing is saved by holding a long message back for long.
    this.fresh += 2 * entry.cost
    return entry
  }

  /** Takes back a message that has not started to leave. */
  withdraw(entry: Entry, receipt: Receipt, reason: unknown): void {
    if (entry.started || entry.count === 0) return
    receipt.withdraw(reason)
    this.discard(entry)
    // It stays in line as an empty entry, until those are the majority.
    if (++this.withdrawn * 2 > this.waiting.length) {
      for (const kept of this.waiting.drain()) if (kept.count > 0) this.waiting.push(kept)
      this.withdrawn = 0
    }
    this.notify()
  }

  /** Gives `receipt` a share that settles when all that is held now has. */
  awaitFlush(receipt: Receipt): void {
    if (this.count === 0) return
    this.open = undefined
    this.flushes.add(this.ordinal, receipt)
  }

  awaitRoom(receipt: Receipt): void {
    if (this.congested) this.stalled.push(receipt.share())
  }

  /** The next entry that credit allows. A batch is cut to `batchSize` bytes, unless it is a single message. */
  take(batchSize: number): Entry | undefined {
    for (let head = this.next(); head && !this.crowded; head = this.next()) {
      if (head.longest > this.limits.messageSize) {
        this.oversize(head)
        continue
      }
      const entry =
        this.allows(head.count, head.cost) && (head.count === 1 || head.end - head.start <= batchSize)
          ? this.waiting.shift()
          : this.cutToFit(head, batchSize)
      if (!entry) break
      if (entry === this.open) this.open = undefined
      entry.started = true
      entry.mark = Infinity
      this.sent.push(entry)
      this.sentCount += entry.count
      this.sentCost += entry.cost
      this.taken += entry.count
      return entry
    }
    return undefined
  }

  /** Records the peer's position and what it holds unread. */
  acknowledge(received: number, heldCount: number, heldCost: number): void {
    this.acknowledged = received
    this.heldCount = heldCount
    this.heldCost = heldCost
  }

  /** Finishes the entries that are acknowledged and that the link, having written so much, no longer reads. */
  retire(written: number): void {
    for (let entry = this.sent.at(0); entry && entry.mark <= written; entry = this.sent.at(0)) {
      if (this.taken - this.sentCount + entry.count > this.acknowledged) break
      this.sent.shift()
      this.sentCount -= entry.count
      this.sentCost -= entry.cost
      this.discard(entry)
    }
    this.notify()
  }

  /** The link is gone: finishes what was acknowledged, and has no credit until the next acknowledgement. */
  suspend(): void {
    this.retire(Infinity)
    this.heldCount = Infinity
  }

  /** Puts what the peer lacks back in line, to be numbered from `position`. Returns the first of it. */
  rewind(limits: Limits, received: number, position: number): Entry | undefined {
    this.acknowledged = received
    this.suspend()
    const lacking = this.sent.drain()
    const arrived = received - (this.taken - this.sentCount)
    if (arrived > 0) this.discard(lacking[0].cutBatch((count) => count <= arrived) as Entry)
    for (const entry of lacking.toReversed()) this.waiting.unshift(entry)
    this.sentCount = this.sentCost = 0
    this.acknowledged = this.taken = position
    this.limits = limits
    // What may join a batch was judged by the earlier limits.
    this.open = undefined
    return this.next()
  }

  /** Gives everything up. */
  fail(error: NetQueueError): void {
    this.sentCount = this.sentCost = 0
    this.lose([...this.sent.drain(), ...this.waiting.drain()], error)
  }

  /** Settles the waits that are over. */
  notify(): void {
    if (this.count === 0) {
      this.cursor.rest()
      this.open = undefined
    }
    if (this.cost <= this.roomAt) this.roomAt = Infinity
    if (!this.flushes.empty) this.flushes.settle((this.sent.at(0) ?? this.next())?.ordinal ?? Infinity)
    if (this.stalled.length > 0 && !this.congested) for (const receipt of this.stalled.splice(0)) receipt.done()
  }

  /** The batch that takes the short message at `start`: the open one if it can, or else a new one. */
  private batchFor(slab: Slab, start: number, size: number, manner: Manner): Entry {
    let entry = this.open?.slab === slab && this.open.end === start ? this.open : undefined
    // A promise is shared only within credit: it must not wait for, or fail with, a message that may not go with it.
    const promised = manner === 'put' || entry?.receipts !== undefined
    const alone = manner === 'withdrawable'
    if (alone || !entry || (promised && !this.covered(this.count + 1, this.cost + size + OVERHEAD))) {
      entry = new Entry(++this.ordinal)
      entry.slab = slab.retain()
      entry.start = entry.end = start
      this.waiting.push(entry)
      this.open = alone ? undefined : entry
    }
    if (size > entry.longest) entry.longest = size
    entry.slack = 0
    return entry
  }

  private account(entry: Entry, size: number): void {
    const cost = size + OVERHEAD
    entry.end += LENGTH_SIZE + size
    entry.count++
    entry.cost += cost
    entry.slack -= cost
    this.count++
    this.cost += cost
    this.fresh += size + LENGTH_SIZE
  }

  private congestedBy(more: number): boolean {
    const cost = this.cost + more
    return cost - this.sentCost >= HIGH_WATER || cost * 2 >= this.sendBytes || cost > this.roomAt
  }

  /** The open batch, if it lies at the cursor. */
  private get own(): Entry | undefined {
    return this.open?.slab === this.cursor.slab ? this.open : undefined
  }

  private next(): Entry | undefined {
    while (this.waiting.at(0)?.count === 0) this.waiting.shift()
    return this.waiting.at(0)
  }

  private covered(count: number, cost: number): boolean {
    return this.heldCount !== Infinity && within(this.limits, this.heldCount + count, this.heldCost + cost)
  }

  private allows(count: number, cost: number): boolean {
    return this.covered(this.sentCount + count, this.sentCost + cost)
  }

  private cutToFit(head: Entry, batchSize: number): Entry | undefined {
    if (head.count === 1) return undefined
    return head.cutBatch((count, cost, length) => this.allows(count, cost) && (count === 1 || length <= batchSize))
  }

  /** One step towards a first entry that the peer's `messageSize` allows. */
  private oversize(head: Entry): void {
    if (head.count > 1) return this.waiting.unshift(head.cutBatch((count) => count === 1) as Entry)
    if (head === this.open) this.open = undefined
    if (!this.limits.split) return this.lose([this.waiting.shift() as Entry], this.tooLarge(head.longest))
    if (head.slab) head.hold([head.slab.bytes.slice(head.start + LENGTH_SIZE, head.end)], head.longest)
    this.waiting.unshift(head.cutPiece(this.limits.messageSize))
    this.count++
    this.cost += OVERHEAD
  }

  private lose(entries: Entry[], error: NetQueueError): void {
    const held = entries.filter((entry) => entry.count > 0)
    if (held.length > 0) {
      this.flushes.fail(held[0].ordinal, error)
      this.owner.lost({
        count: held.reduce((sum, entry) => sum + (entry.flags & MORE ? 0 : entry.count), 0),
        error,
        posted: held.some((entry) => entry.posted),
        receipts: held.flatMap((entry) => entry.receipts ?? []),
      })
      for (const entry of held) this.discard(entry, error)
    }
    this.notify()
  }

  private discard(entry: Entry, error?: NetQueueError): void {
    this.count -= entry.count
    this.cost -= entry.cost
    entry.finish(error)
  }

  private tooLarge(size: number): NetQueueError {
    const { peer } = this.owner
    const text = `a message of ${size} bytes is longer than the ${this.limits.messageSize} that ${peer} accepts`
    return new NetQueueError('TOO_LARGE', `${text}; raise connection.messageSize there`, { peer })
  }

  private full(): NetQueueError {
    const { peer } = this.owner
    const text = `${this.cost} bytes already wait for ${peer || 'the server'}`
    return new NetQueueError('QUEUE_FULL', `${text}; await writable() or raise connection.sendBytes`, {
      peer: peer || undefined,
    })
  }
}
