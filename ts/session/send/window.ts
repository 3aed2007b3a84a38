import { Fifo } from '../../base/fifo.ts'
import { type Limits, UNLIMITED, within } from '../../wire/credit.ts'
import type { Entry } from './entry.ts'

/** Entries that may be in flight. A peer that asks for tiny pieces, and grants endless credit, meets this. */
const MAX_ENTRIES = 16_384

/** The entries of one outbox that have been sent and not acknowledged, and the credit for more. */
export class SendWindow {
  /** The peer's limits; none until it has stated them. */
  limits: Limits = UNLIMITED
  /** The cost of what is in flight. */
  cost = 0
  /** Positions: how many messages have been taken for sending, have been put in frames whole, and have arrived. */
  taken = 0
  private reach = 0
  private acknowledged = 0
  /** Messages acknowledged in all, whatever the restarts. */
  delivered = 0
  private readonly entries = new Fifo<Entry>()
  private count = 0
  /** What the peer held unread at its last acknowledgement. There is no credit before the first. */
  private heldCount = Infinity
  private heldCost = 0
  /** The most that the peer's budget lets be in flight. */
  private room = Infinity

  get oldest(): Entry | undefined {
    return this.entries.at(0)
  }

  /** Nothing more can be sent until some entries are acknowledged. */
  get full(): boolean {
    return this.entries.length >= MAX_ENTRIES
  }

  /** The cost that the peer has room for, in flight or not, however many messages that is. */
  get credit(): number {
    const { queueSize, queueBytes } = this.limits
    return queueSize === Infinity && this.heldCount !== Infinity ? Math.min(queueBytes - this.heldCost, this.room) : 0
  }

  /** Whether the peer has room for so many unacknowledged messages. */
  covers(count: number, cost: number): boolean {
    return cost <= this.room && this.withinLimits(count, cost)
  }

  /** Whether a message of this cost could leave now but for the peer's budget, and no acknowledgement is to come. */
  lacksRoom(cost: number): boolean {
    return this.count === 0 && cost > this.room && this.withinLimits(1, cost)
  }

  /** Whether so many more may be sent now. */
  allows(count: number, cost: number): boolean {
    return this.covers(this.count + count, this.cost + cost)
  }

  add(entry: Entry): void {
    entry.started = true
    entry.mark = Infinity
    this.entries.push(entry)
    this.count += entry.count
    this.cost += entry.cost
    this.taken += entry.count
  }

  /** The newest entry is on the link whole, which reads its memory until it has written `mark` bytes. */
  framed(entry: Entry, mark: number): void {
    entry.mark = mark
    this.reach = this.taken
  }

  /** Records the peer's position and what it holds unread. False if it cannot be at that position. */
  acknowledge(received: number, heldCount: number, heldCost: number, room = Infinity): boolean {
    if (received < this.acknowledged || received > this.reach) return false
    this.delivered += received - this.acknowledged
    this.acknowledged = received
    this.heldCount = heldCount
    this.heldCost = heldCost
    this.room = room
    return true
  }

  /** Removes the oldest entry if it is acknowledged and the link, having written so much, no longer reads it. */
  shiftDone(written: number): Entry | undefined {
    const entry = this.entries.at(0)
    if (!entry || entry.mark > written || this.taken - this.count + entry.count > this.acknowledged) return undefined
    this.count -= entry.count
    this.cost -= entry.cost
    return this.entries.shift()
  }

  /** Counts nothing that is still in flight as acknowledged. */
  retract(): void {
    this.acknowledged = this.taken - this.count
  }

  /** The link is gone, and the credit with it. */
  suspend(): void {
    this.heldCount = Infinity
  }

  /** Removes all entries. The first `arrived` messages of the first are acknowledged. */
  clear(): { entries: Entry[]; arrived: number } {
    const arrived = this.acknowledged - (this.taken - this.count)
    this.count = this.cost = 0
    this.taken = this.reach = this.acknowledged
    return { entries: this.entries.drain(), arrived }
  }

  /** Numbers from 0 again. It must be empty. */
  restart(): void {
    this.taken = this.reach = this.acknowledged = 0
  }

  private withinLimits(count: number, cost: number): boolean {
    return this.heldCount !== Infinity && within(this.limits, this.heldCount + count, this.heldCost + cost)
  }
}
