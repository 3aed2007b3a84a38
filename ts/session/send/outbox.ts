import { getHeapStatistics } from 'node:v8'
import { NetQueueError } from '../../base/errors.ts'
import { List, type Node } from '../../base/list.ts'
import { LENGTH_SIZE, lengthAt } from '../../wire/batch.ts'
import { UNNAMED } from '../../wire/channel-name.ts'
import { type Limits, OVERHEAD } from '../../wire/credit.ts'
import type { Budget } from '../budget.ts'
import type { SessionHost } from '../host.ts'
import { Cursor } from './cursor.ts'
import { Entry } from './entry.ts'
import { ENTRY_HEAP, type Payload } from './payload.ts'
import type { Receipt } from './receipt.ts'
import { FULL_SLAB } from './slab.ts'
import { type Cancel, type Loss, Waits } from './waits.ts'
import { SendWindow } from './window.ts'

/** `post` asks for a pause once this much waits for credit or for the link. */
const HIGH_WATER = 1024 * 1024
/** So much is written without waiting for the end of the turn, at a `flush` or when a slab is full. */
const WORTH_A_WRITE = 32 * 1024
/** Entries and promises may take twice `sendBytes` of the heap, but no less and no more than these. */
const MIN_HEAP = 4 * 1024 * 1024
const MAX_HEAP = getHeapStatistics().heap_size_limit / 4

export interface OutboxOwner {
  readonly peer: string
  readonly label: string
  readonly host: Pick<SessionHost<never>, 'settings' | 'budget' | 'counters'>
  readonly takesMessages: boolean
  /** False once the peer is known to have only the unnamed channel. */
  readonly extended: boolean
  /** Sends what it can: at once, or at the end of the turn. */
  flush(): void
  wake(): void
  lost(channel: string, loss: Loss): void
  /** Why this wire cannot carry the message, if it has such a rule. */
  screen?(chunks: readonly Uint8Array[], size: number): NetQueueError | undefined
}

/** The unacknowledged messages of one channel for one peer. They wait here for credit, and then in its window. */
export class Outbox {
  /** A client's outbox, with all that waits for it, can move on to its next session. The window stays. */
  owner: OutboxOwner
  window = new SendWindow()
  readonly channel: string
  readonly cursor: Cursor
  readonly waits = new Waits()
  /** Messages held, and their cost. */
  count = 0
  cost = 0
  /** The ordinal of the newest message. */
  last = 0
  /** The cost that `extend` may still add without meeting any limit. It saves a seventh on the benchmark's put-64B. */
  slack = 0
  /** The newest entry, while messages may join it. */
  open: Entry | undefined = undefined
  /** The number of the last broadcast whose bytes it shares with other outboxes. */
  lastShared = 0
  private readonly budget: Budget
  private readonly sendBytes: number
  private readonly maxHeap: number
  private readonly waiting = new List<Entry>()
  /** Bytes added since the last flush. Those of long messages count twice, since nothing is saved by holding them back. */
  private fresh = 0
  /** One of those messages can be withdrawn, so it is not written early. */
  private revocable = false
  /** The cost at which a message that was refused would fit. */
  private roomAt = Infinity

  constructor(owner: OutboxOwner, channel: string) {
    const { connection } = owner.host.settings
    this.owner = owner
    this.channel = channel
    this.budget = owner.host.budget
    this.cursor = new Cursor(connection, this.budget)
    this.sendBytes = connection.sendBytes
    this.maxHeap = Math.min(Math.max(2 * this.sendBytes, MIN_HEAP), MAX_HEAP)
  }

  /** The oldest entry that is not in flight. */
  get next(): Entry | undefined {
    return this.waiting.first?.item
  }

  /** The caller should pause. */
  get congested(): boolean {
    return this.cost >= this.ceiling || 2 * this.heap >= this.maxHeap || this.budget.shouldPause(this.cost)
  }

  /** Nothing that it holds has been given to a link. */
  get untouched(): boolean {
    return !this.window.oldest && !this.next?.started
  }

  /** The cost of the next message, if the peer has to be asked for room for it. Otherwise 0. */
  get wanted(): number {
    const { next } = this
    if (!next || this.window.oldest) return 0
    const size = next.slab ? lengthAt(next.slab.bytes, next.start) : next.longest
    return size <= this.window.limits.messageSize && this.window.lacksRoom(size + OVERHEAD) ? size + OVERHEAD : 0
  }

  /** Why a message, which is long or lies at `source`, cannot be added. */
  refusal(message: number | Payload, source: Cursor): NetQueueError | undefined {
    const { owner, window } = this
    const size = typeof message === 'number' ? message : message.size
    if (!owner.extended && this.channel !== UNNAMED) return this.unsupported()
    if (size > window.limits.messageSize && !window.limits.split) return this.tooLarge(size)
    if (this.count > 0 && (this.cost + size + OVERHEAD > this.sendBytes || this.heap > this.maxHeap)) {
      return this.full(this.sendBytes - size - OVERHEAD, 'sendBytes')
    }
    const extra = typeof message === 'number' ? size : message.extra
    if ((extra > 0 || this.count > 0) && !this.budget.maySend(extra, this.cost)) {
      return this.full(this.cost / 2, 'totalBytes')
    }
    return owner.screen?.(typeof message === 'number' ? [source.view(size)] : message.chunks, size)
  }

  /**
   * Adds a message that is long or lies at `source`, and returns its place in line. Call `push` afterwards.
   * A `revocable` one shares its entry with no other.
   */
  add(message: number | Payload, source: Cursor, revocable: boolean): Node<Entry> {
    const { open } = this
    const short = typeof message === 'number'
    if (!short || revocable || !open || open.slab !== source.slab || open.end !== source.at) {
      this.waiting.push((this.open = new Entry(this.last + 1)))
      this.waits.sharing = undefined
    }
    const entry = this.open as Entry
    if (short) {
      if (entry.count === 0) {
        entry.slab = source.slab?.retain()
        entry.start = entry.end = source.at
      }
      this.extend(message)
    } else {
      this.last++
      this.count++
      this.cost += entry.hold(message).cost
      this.fresh += 2 * entry.cost
    }
    if (!short || revocable) this.open = undefined
    this.revocable ||= revocable
    this.slack = 0
    return this.waiting.last as Node<Entry>
  }

  /** The one way into a batch: adds the message that lies at the end of the open one. The caller moves the cursor. */
  extend(size: number): void {
    const entry = this.open as Entry
    const cost = size + OVERHEAD
    if (size > entry.longest) entry.longest = size
    entry.end += LENGTH_SIZE + size
    entry.count++
    entry.cost += cost
    this.last++
    this.count++
    this.cost += cost
    this.slack -= cost
    this.fresh += LENGTH_SIZE + size
  }

  /** The promise of a put of the newest message to this peer alone. */
  promise(): Promise<void> {
    const entry = this.waiting.last?.item as Entry
    entry.awaited = true
    const shareable = entry === this.open && this.window.covers(this.count, this.cost)
    return this.waits.promise(this.last, shareable)
  }

  /** Makes `receipt` wait for the newest message. */
  await(receipt: Receipt): Cancel {
    ;(this.waiting.last as Node<Entry>).item.awaited = true
    return this.waits.addPut(this.last, receipt)
  }

  /** Has what was added sent, and works out how much may follow it unchecked. */
  push(): void {
    const { cursor, owner, window } = this
    const usual = this.open?.slab === cursor.slab ? (this.open?.longest ?? -1) : -1
    if (usual >= 0 && cursor.makeRoom(usual)) this.writeEarly()
    if (this.fresh >= FULL_SLAB) owner.flush()
    owner.wake()
    if (this.open === undefined || this.open.slab !== cursor.slab || owner.screen) return
    if (this.budget.shouldPause(this.cost)) return
    const ceiling = this.waits.sharing ? Math.min(this.ceiling, window.credit) : this.ceiling
    const slack = Math.min(ceiling - this.cost - 1, cursor.roomAfter(usual), window.limits.messageSize + OVERHEAD)
    this.slack = Math.max(slack, 0) | 0
  }

  /** Starts a long run of messages on its way before the turn ends. */
  writeEarly(): void {
    if (this.fresh >= WORTH_A_WRITE && !this.revocable) this.owner.flush()
  }

  /** The owner is about to send what it can. */
  flushing(): void {
    this.fresh = 0
    this.revocable = false
  }

  /** Takes back a revocable message that has not started to leave. */
  withdraw(place: Node<Entry>): void {
    this.discard(this.waiting.remove(place))
    this.settle()
    this.owner.wake()
  }

  /** Takes back the newest messages, those that have not started to leave, and returns how many. */
  recall(): number {
    const { count, waiting } = this
    this.closeBatch()
    while (waiting.last && !waiting.last.item.started) this.discard(waiting.remove(waiting.last))
    this.settle()
    this.owner.wake()
    return count - this.count
  }

  /** Drops the oldest messages that have not started to leave, until at most `cost` waits. Returns how many. */
  shed(cost: number): number {
    const { count, waiting, window } = this
    this.closeBatch()
    for (let node = waiting.first; node && this.cost - window.cost > cost; node = node.next) {
      if (!node.item.started) this.discard(waiting.remove(node))
    }
    this.settle()
    return count - this.count
  }

  /** The next entry that credit allows. A batch is cut to `batchSize` bytes, unless it is a single message. */
  take(batchSize: number): Entry | undefined {
    const { window } = this
    for (let head = this.next; head && !window.full; head = this.next) {
      if (head === this.open) this.closeBatch()
      if (head.longest > window.limits.messageSize) this.fitMessageSize(head)
      else if (!head.started && head.payload?.intact === false) this.lose([this.shift()], this.spoilt())
      else {
        const fits = (count: number, cost: number, length: number): boolean =>
          window.allows(count, cost) && (count === 1 || length <= batchSize)
        const whole = fits(head.count, head.cost, head.end - head.start)
        const entry = whole ? this.shift() : head.count > 1 ? head.cutBatch(fits) : undefined
        if (entry) window.add(entry)
        return entry
      }
    }
    return undefined
  }

  /** Finishes the entries that are acknowledged and that the link, having written so much, no longer reads. */
  retire(written: number): void {
    for (let entry; (entry = this.window.shiftDone(written));) {
      if (entry.payload?.intact === false) this.lose([entry], this.spoilt())
      else this.deliver(entry)
    }
    this.settle()
  }

  /** The link is gone: finishes what was acknowledged, and has no credit until the next acknowledgement. */
  suspend(): void {
    this.retire(Infinity)
    this.window.suspend()
    this.closeBatch()
  }

  /** Puts what the peer lacks back in line. False if it cannot have `received` so many messages. */
  rewind(limits: Limits, received: number): boolean {
    if (!this.window.acknowledge(received, Infinity, 0)) return false
    this.window.limits = limits
    this.requeue()
    return true
  }

  /** Puts what is unacknowledged back in line, to be numbered from 0. */
  restart(): void {
    this.requeue()
    this.window.restart()
  }

  /** Gives everything up. */
  fail(error: NetQueueError): void {
    this.requeue()
    this.loseWhile(() => true, error)
  }

  /** Gives up what may have reached the peer. */
  failStarted(error: NetQueueError): void {
    this.requeue()
    this.loseWhile((entry) => entry.started, error)
  }

  unsupported(): NetQueueError {
    return this.error('UNSUPPORTED', `${this.owner.label} has no channels: it is an older release, or a Python peer`)
  }

  /** The cost at which it is congested. */
  private get ceiling(): number {
    return Math.min(HIGH_WATER + this.window.cost, this.sendBytes / 2, this.roomAt + 1)
  }

  private get heap(): number {
    return this.waiting.length * ENTRY_HEAP + this.waits.heap
  }

  private shift(): Entry {
    return this.waiting.shift() as Entry
  }

  private closeBatch(): void {
    this.open = undefined
    this.slack = 0
  }

  private requeue(): void {
    this.suspend()
    const { entries, arrived } = this.window.clear()
    if (arrived > 0) this.deliver(entries[0].cutBatch((count) => count <= arrived) as Entry)
    for (const entry of entries.toReversed()) this.waiting.unshift(entry)
    this.settle()
  }

  /** One step towards a first entry that the peer's `messageSize` allows. */
  private fitMessageSize(head: Entry): void {
    const { messageSize, split } = this.window.limits
    if (head.count > 1) this.waiting.unshift(head.cutBatch((count) => count === 1) as Entry)
    else if (!split) this.lose([this.shift()], this.tooLarge(head.longest))
    else {
      this.waiting.unshift(head.cutPiece(messageSize))
      this.count++
      this.cost += OVERHEAD
    }
  }

  private loseWhile(doomed: (entry: Entry) => boolean, error: NetQueueError): void {
    const entries: Entry[] = []
    while (this.next && doomed(this.next)) entries.push(this.shift())
    this.lose(entries, error)
  }

  private lose(entries: Entry[], error: NetQueueError): void {
    if (entries.length > 0) this.owner.lost(this.channel, this.waits.fail(entries, error))
    for (const entry of entries) this.discard(entry)
    this.settle()
  }

  private deliver(entry: Entry): void {
    const { counters } = this.owner.host
    counters.sent += entry.count
    counters.sentBytes += entry.cost - entry.count * OVERHEAD
    this.discard(entry)
  }

  private discard(entry: Entry): void {
    this.count -= entry.count
    this.cost -= entry.cost
    entry.finish()
  }

  /** Settles the waits that are over. */
  private settle(): void {
    if (this.count === 0) this.cursor.rest()
    if (this.cost <= this.roomAt) this.roomAt = Infinity
    this.waits.settle((this.window.oldest ?? this.next)?.first ?? this.last + 1, this.congested)
  }

  /** A message does not fit until the cost is down to `roomAt`. */
  private full(roomAt: number, limit: string): NetQueueError {
    if (this.count > 0) this.roomAt = Math.max(roomAt, 0)
    this.slack = 0
    const text = `${this.count} messages of ${this.cost} bytes already wait for ${this.owner.label}`
    return this.error('QUEUE_FULL', `${text}; await writable() or raise connection.${limit}`)
  }

  private tooLarge(size: number): NetQueueError {
    const text = `a message of ${size} bytes is longer than the ${this.window.limits.messageSize} that ${this.owner.label}`
    return this.error('TOO_LARGE', `${text} accepts; raise connection.messageSize there`)
  }

  private spoilt(): NetQueueError {
    return this.error('ENCODE', 'a buffer of the message was detached before it had been sent; send a copy')
  }

  private error(code: NetQueueError['code'], text: string): NetQueueError {
    return new NetQueueError(code, text, { peer: this.owner.peer || undefined })
  }
}
