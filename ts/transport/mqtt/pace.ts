// Congestion control. A broker takes whatever is published and queues it, or drops it, so TCP holds nobody back.

/** The most unacknowledged bytes that a receiver takes. */
export const WINDOW_BYTES = 4 << 20
/**
 * With longer packets, Mosquitto frees more at a time than the 128 KiB that glibc keeps in hand. Its heap then shrinks
 * and grows for each, and the page faults cost it a third of its rate.
 */
export const SHORT_PIECE = 40 << 10
/** Bytes a millisecond. A window of short pieces that allows less than this would cost more than it saves. */
const BROKER_RATE = 500_000
const FIRST_BUDGET = 32 << 10
const LEAST_BUDGET = 4 << 10
/** Heartbeats wait behind pieces, so those should queue for a keep-alive period at most, within these bounds. */
const SHORTEST_WAIT = 300
const LONGEST_WAIT = 1000
/** A loss costs a new link, so the limit that it set grows by only this share in a round trip. */
const REGROWTH = 1 / 32

/** How much to have under way to one peer, and in what pieces. It outlasts a link, because a loss ends that. */
export class Pace {
  readonly #wait: number
  #roundTrip = Infinity
  /** What the path carries without a long wait. It doubles in a round trip, or halves. */
  #byDelay = FIRST_BUDGET
  /** What the broker holds without dropping any. */
  #byLoss = WINDOW_BYTES

  constructor(keepAlive: number) {
    this.#wait = Math.min(Math.max(keepAlive, SHORTEST_WAIT), LONGEST_WAIT)
  }

  /** No piece leaves while this many bytes are unacknowledged. */
  get budget(): number {
    return Math.min(this.#byDelay, this.#byLoss)
  }

  /** Whether a loss still limits it. */
  get congested(): boolean {
    return this.#byLoss < this.#byDelay
  }

  /** The longest piece worth sending while `window` of them may be under way. Only whole pieces show progress. */
  piece(window: number): number {
    const near = window * SHORT_PIECE >= this.#roundTrip * BROKER_RATE
    return Math.min(Math.floor(this.#byDelay / Math.min(window, 4)), near ? SHORT_PIECE : Infinity)
  }

  /** Of `flying` bytes, `bytes` have arrived, and the last of them left `time` milliseconds ago. */
  acknowledged(bytes: number, flying: number, time: number): void {
    this.#roundTrip = Math.min(this.#roundTrip, time)
    // A limit that is not reached has not been put to the test.
    if (flying * 2 >= this.#byLoss) this.#byLoss = Math.min(this.#byLoss + bytes * REGROWTH, WINDOW_BYTES)
    if (time > this.#roundTrip + this.#wait) this.#byDelay = Math.max(this.#byDelay - bytes / 2, LEAST_BUDGET)
    else if (flying * 2 >= this.#byDelay) this.#byDelay = Math.min(this.#byDelay + bytes, WINDOW_BYTES)
  }

  /** The link broke with `flying` bytes under way. */
  lost(flying: number): void {
    if (flying > LEAST_BUDGET) this.#byLoss = Math.max(Math.min(flying, this.budget) / 2, LEAST_BUDGET)
  }
}
