/** What each message counts on top of its length, so that a flood of empty ones meets the limits too. */
export const OVERHEAD = 64

/** What a receiver accepts, as it says in the handshake. */
export interface Limits {
  readonly messageSize: number
  /** Longer messages are wanted in pieces. */
  readonly split: boolean
  readonly queueSize: number
  readonly queueBytes: number
}

export const UNLIMITED: Limits = { messageSize: Infinity, split: false, queueSize: Infinity, queueBytes: Infinity }

/** The one rule of flow control: may a receive queue hold `count` messages that cost `cost`? One alone always passes. */
export function within(limits: Pick<Limits, 'queueSize' | 'queueBytes'>, count: number, cost: number): boolean {
  return count <= 1 || (count <= limits.queueSize && cost <= limits.queueBytes)
}
