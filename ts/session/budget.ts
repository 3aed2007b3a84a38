import type { Clock } from '../base/clock.ts'

/** The heap that a session's channel takes while it is empty, roughly. */
const QUEUE_HEAP = 4096
/**
 * What a session without a link counts for on top of that. Those pile up while clients come and go, and the garbage of
 * their sockets has V8 grow the heap to four times what is alive in it.
 */
const ABSENT_HEAP = 2 * QUEUE_HEAP

/** One receive queue, as the budget sees it. */
export interface Claimant {
  /** Takes the room that its sender waits for, if that fits now. */
  claim(): void
  /** Tells its sender of a share that has changed much. */
  refresh(): void
}

/**
 * Shares `connection.totalBytes` among a communicator's peers. The more a peer holds, the sooner it is stopped:
 *
 * - Up to half of the total, memory is handed out freely.
 * - Up to 5/8, a queue may add one message at a time; up to 3/4, only an empty queue may.
 * - Beyond that an empty queue may take 1/64 of what is left, so that large messages cannot crowd smaller ones out,
 *   and every queue has an equal share of half of what is left.
 * - A queue that the application has read empty may go 1/16 past the total, since unread ones can never use that up.
 * - From 7/8, new peers have to wait. Room that is only set aside does not count for that: asking for it costs nothing.
 *
 * One direction counts for at most 3/8 against the other. Otherwise two peers with full send queues could not receive.
 */
export class Budget {
  /** It is finite, so that it can be divided up. */
  readonly total: number
  /** Bytes held for what has arrived or is promised room, and for what is unacknowledged. */
  incoming = 0
  outgoing = 0
  /** The part of `incoming` that is set aside for messages which are not whole yet. */
  reserved = 0
  /** The queues whose senders wait for room. */
  readonly waiting = new Set<Claimant>()
  private readonly queues = new Set<Claimant>()
  private readonly clock: Clock
  /** The share that every sender has been told of, to within a factor of two. */
  private announced: number
  private reviewing = false

  constructor(total: number, clock: Clock) {
    this.total = Math.min(total, 2 ** 100)
    this.clock = clock
    this.announced = this.share
  }

  /** Memory is no longer handed out freely. */
  get short(): boolean {
    return this.incoming + this.outgoing >= this.total / 2
  }

  /** Whether new peers have to wait, while `absent` sessions have no link. */
  isFull(absent: number): boolean {
    const heap = this.queues.size * QUEUE_HEAP + absent * ABSENT_HEAP
    return this.incoming - this.reserved + this.outgoing + heap >= (7 / 8) * this.total
  }

  join(queue: Claimant): void {
    this.queues.add(queue)
    this.chargeIncoming(0)
  }

  leave(queue: Claimant): void {
    this.queues.delete(queue)
    this.waiting.delete(queue)
    this.chargeIncoming(0)
  }

  chargeIncoming(bytes: number): void {
    this.incoming += bytes
    if ((bytes < 0 && this.waiting.size > 0) || this.shifted) this.scheduleReview()
  }

  chargeOutgoing(bytes: number): void {
    this.outgoing += bytes
    if (bytes < 0 && this.waiting.size > 0) this.scheduleReview()
  }

  /** The cost that a sender may have on its way to a queue that holds `held`, and has been sent `seen` so far. */
  room(held: number, seen: number): number {
    const { total, count } = this
    const free = (total / 2 - this.used(this.incoming, this.outgoing)) / count
    // Room cannot be taken back. Were newcomers given a full share, a crowd that arrives at once would get too much.
    const trusted = Math.max(total / (2 * count * count), total / 4096) + seen
    return Math.floor(Math.min(Math.max(free, this.share - held, 0), trusted))
  }

  /** Whether one more message may come to a queue that holds `held`, and has been sent `seen` so far. */
  mayReceive(cost: number, held: number, seen: number): boolean {
    const used = this.used(this.incoming, this.outgoing)
    return this.fits(used, cost, held) || (held === 0 && seen > 0 && cost > 0 && used + cost <= (17 / 16) * this.total)
  }

  /** Whether a message that needs `bytes` of memory may join an outbox that holds `held`. */
  maySend(bytes: number, held: number): boolean {
    return this.fits(this.used(this.outgoing, this.incoming), bytes, held) || held + bytes <= this.small
  }

  /** Whether those who post to an outbox that holds `held` should pause, before their messages are refused. */
  shouldPause(held: number): boolean {
    return this.used(this.outgoing, this.incoming) >= this.total / 2 && 2 * held >= this.small
  }

  private get count(): number {
    return Math.max(this.queues.size, 1)
  }

  /** What any outbox may hold, whatever the others do. */
  private get small(): number {
    return this.total / (8 * this.count)
  }

  /** What any receive queue may hold, whatever the others do. */
  private get share(): number {
    return Math.max(this.total - this.used(this.incoming, this.outgoing), this.total / 32) / (2 * this.count)
  }

  private get shifted(): boolean {
    const { share, announced } = this
    return share < announced / 2 || share > announced * 2
  }

  private used(own: number, other: number): number {
    return own + Math.min(other, (3 / 8) * this.total)
  }

  /** A message counts for at most an eighth here, so that one which is larger than the total can pass alone. */
  private fits(used: number, bytes: number, held: number): boolean {
    const { total } = this
    if (used + Math.min(bytes, total / 8) <= (held > 0 ? 5 / 8 : 3 / 4) * total) return true
    return held === 0 && bytes > 0 && used + 64 * bytes <= total
  }

  private scheduleReview(): void {
    if (this.reviewing) return
    this.reviewing = true
    this.clock.soon(() => {
      this.reviewing = false
      for (const queue of this.waiting) queue.claim()
      if (!this.shifted) return
      this.announced = this.share
      for (const queue of this.queues) queue.refresh()
    })
  }
}
