import type { Ack } from '../../wire/ack.ts'
import type { QueueLimits } from '../../wire/credit.ts'
import type { Budget, Claimant } from '../budget.ts'
import type { Inbox } from './inbox.ts'

/** One receive queue's part of the budget: how much its sender is told that it may send, and whether it keeps to that. */
export class Credit implements Claimant {
  private readonly budget: Budget
  private readonly inbox: Inbox
  private readonly changed: () => void
  /** The cost of the message that the sender waits to send. */
  private wanted = 0
  /** The cost of the next message, if memory is set aside for it. */
  private reserved = 0
  /** The cost of all that has arrived, and how far that may go by the acknowledgements so far. */
  private seen = 0
  private ceiling = 0
  /** The budget narrows the queue's own limits if it leaves less room than this. */
  private ample = 0
  private narrowed = false

  /** `changed` asks for an acknowledgement. */
  constructor(budget: Budget, inbox: Inbox, changed: () => void) {
    this.budget = budget
    this.inbox = inbox
    this.changed = changed
    budget.join(this)
  }

  /** The sender waits for the budget. */
  get starved(): boolean {
    return this.budget.waiting.has(this)
  }

  get room(): number {
    return Math.max(this.budget.room(this.inbox.cost, this.seen), this.reserved)
  }

  /** Whether the sender had room for this. */
  allows(cost: number): boolean {
    return this.seen + cost <= this.ceiling
  }

  /** The sender asks for room for one message, or with 0 no longer does. */
  want(cost: number): void {
    this.reserve(0)
    this.wanted = cost
    if (cost === 0) return
    this.budget.waiting.add(this)
    this.claim()
  }

  /** Sets memory aside for the next message, in place of what was. */
  reserve(cost: number): void {
    if (this.budget.waiting.size > 0) this.budget.waiting.delete(this)
    this.budget.reserved += cost - this.reserved
    if (cost !== this.reserved) this.budget.chargeIncoming(cost - this.reserved)
    this.reserved = cost
    this.wanted = 0
  }

  arrived(cost: number): void {
    this.seen += cost
    this.inbox.account()
    this.reserve(0)
  }

  claim(): void {
    if (!this.budget.mayReceive(this.wanted, this.inbox.cost, this.seen)) return
    this.reserve(this.wanted)
    this.changed()
  }

  refresh(): void {
    if (this.narrowed || this.room < this.ample) this.changed()
  }

  close(): void {
    this.reserve(0)
    this.budget.leave(this)
  }

  /** The next acknowledgement. `limits` are those that the sender knows, and `longest` is the cost of the longest message. */
  acknowledge(received: number, limits: QueueLimits, longest: number, channel: Ack['channel']): Ack {
    const { count, cost } = this.inbox
    const room = this.grant(Math.max(limits.queueBytes, longest))
    return { received, heldCount: count, heldCost: cost, room: this.narrowed ? room : Infinity, channel }
  }

  /**
   * An older sender knows no `room`, so it is told that the queue holds more than it does. It cannot ask for room either,
   * so an empty queue takes one message of any size for as long as the budget allows.
   */
  acknowledgeOlder(received: number, { queueBytes }: QueueLimits, longest: number): Ack {
    const { count, cost } = this.inbox
    const room = this.grant(queueBytes)
    const blocked = count === 0 && this.reserved === 0 && !this.budget.mayReceive(0, 0, 0)
    if (blocked) this.budget.waiting.add(this)
    if (count === 0) this.ceiling = Math.max(this.ceiling, this.seen + longest)
    if (queueBytes === Infinity) this.ceiling = Infinity
    const heldCost = queueBytes === Infinity ? cost : Math.max(cost, queueBytes - room)
    return { received, heldCount: blocked ? 1 : count, heldCost, room: Infinity, channel: undefined }
  }

  private grant(ample: number): number {
    this.inbox.account()
    const { room } = this
    this.ample = ample
    this.narrowed = room < ample
    this.ceiling = Math.max(this.ceiling, this.seen + room)
    return room
  }
}
