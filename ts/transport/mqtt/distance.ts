/**
 * With longer packets, Mosquitto frees more at a time than the 128 KiB that glibc keeps in hand. Its heap then shrinks
 * and grows for each, and the page faults cost it a third of its rate.
 */
export const SHORT_PIECE = 40 << 10
/** Bytes a millisecond. A window of short pieces that allows less than this would cost more than it saves. */
const BROKER_RATE = 500_000

/** Times one piece after another, to tell whether the other side is near enough for short pieces. */
export class Distance {
  #roundTrip = Infinity
  /** The number of the piece that is being timed, and when it left. */
  #timed: number | undefined
  #since = 0

  sent(number: number, now: number): void {
    if (this.#timed !== undefined) return
    this.#timed = number
    this.#since = now
  }

  /** Every piece before `ack` has arrived. */
  acknowledged(ack: number, now: number): void {
    if (this.#timed === undefined || ack <= this.#timed) return
    this.#timed = undefined
    this.#roundTrip = Math.min(this.#roundTrip, now - this.#since)
  }

  /** The longest piece worth sending while `window` of them may be under way. */
  piece(window: number): number {
    return window * SHORT_PIECE >= this.#roundTrip * BROKER_RATE ? SHORT_PIECE : Infinity
  }
}
