// When a stream is acknowledged. Each acknowledgement wakes two of the sender's threads, so one serves many batches.
import type { Limits } from '../wire/credit.ts'

/** A turn that brings this much is taken for part of a stream, which is acknowledged in steps of up to the second. */
const STREAM_COST = 32 * 1024
const STREAM_STEP = 4 * 1024 * 1024

/** The receiver's half. */
export class AckPacer {
  /** The cost of what was received in this turn, and since the last acknowledgement. */
  private turnCost = 0
  private unacknowledgedCost = 0
  private prompted = false

  /** The peer waits for the acknowledgement of what comes next. */
  prompt(): void {
    this.prompted = true
  }

  received(cost: number): void {
    this.turnCost += cost
    this.unacknowledgedCost += this.prompted ? STREAM_STEP : cost
    this.prompted = false
  }

  acknowledged(): void {
    this.unacknowledgedCost = 0
  }

  /** Ends a turn. Returns whether the acknowledgement may wait another, for more to follow. */
  mayWait({ queueSize, queueBytes }: Pick<Limits, 'queueSize' | 'queueBytes'>): boolean {
    const { turnCost } = this
    this.turnCost = 0
    if (turnCost < STREAM_COST || queueSize !== Infinity) return false
    return this.unacknowledgedCost < Math.min(STREAM_STEP, queueBytes / 8)
  }
}

/** The sender's half. A caller with less than two steps of puts under way would stand still for part of each. */
export class Prompter {
  private unprompted = 0

  /** Whether a prompt should go before puts of this `cost`, which are part of the `held` that is unacknowledged. */
  due(cost: number, held: number): boolean {
    const stalls = held > cost && held >= STREAM_COST && held < 2 * STREAM_STEP
    this.unprompted = stalls ? this.unprompted + cost : 0
    if (this.unprompted < Math.max(STREAM_COST, held / 8)) return false
    this.unprompted = 0
    return true
  }
}
