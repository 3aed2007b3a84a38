import type { QueueLimits } from '../../wire/credit.ts'

/** A turn that brings this much is taken for part of a stream, which is acknowledged in steps of up to the second. */
export const STREAM_COST = 32 * 1024
export const STREAM_STEP = 4 * 1024 * 1024

/** Decides when a stream is acknowledged. Each acknowledgement wakes the sender, so one should serve many batches. */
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
  mayWait({ queueSize, queueBytes }: QueueLimits): boolean {
    const { turnCost } = this
    this.turnCost = 0
    if (turnCost < STREAM_COST || queueSize !== Infinity) return false
    return this.unacknowledgedCost < Math.min(STREAM_STEP, queueBytes / 8)
  }
}
