import { LENGTH_SIZE } from './batch.ts'

/** What each message counts on top of its length, so that a flood of empty ones meets the limits too. */
export const OVERHEAD = 64

/** The cost of a batch of `count` messages that is `length` bytes long. */
export function batchCost(length: number, count: number): number {
  return length + count * (OVERHEAD - LENGTH_SIZE)
}

/** The unread messages that a receiver holds for one peer on one channel. */
export interface QueueLimits {
  readonly queueSize: number
  readonly queueBytes: number
}

/** What a receiver accepts, as it says in the handshake. */
export interface Limits extends QueueLimits {
  readonly messageSize: number
  /** Longer messages are wanted in pieces. */
  readonly split: boolean
}

export const UNLIMITED: Limits = { messageSize: Infinity, split: false, queueSize: Infinity, queueBytes: Infinity }

/** The one rule of flow control: may a receive queue hold `count` messages that cost `cost`? One alone always passes. */
export function within(limits: QueueLimits, count: number, cost: number): boolean {
  return count <= 1 || (count <= limits.queueSize && cost <= limits.queueBytes)
}
