import { timeout } from '../../base/clock.ts'

/** Checks, half a keep-alive period apart, after which a silent broker is taken for lost. */
const SILENT_CHECKS = 3
/** Bytes a millisecond at which data that nothing acknowledges is assumed to leave, and the longest wait for it. */
const SLOWEST = 4
const LONGEST_DELAY = 300_000

export interface Pinged {
  /** A count that grows whenever something arrives. */
  received(): number
  ping(): void
  lost(silence: number): void
}

/**
 * MQTT's keep-alive. The `mqtt` package wants each ping answered in time, but on a slow path the ping or its answer
 * waits behind data. So here anything that arrives shows that the broker is there.
 */
export class KeepAlive {
  /** Bytes published without a window, as the owner counts them. They may all lie ahead of a ping. */
  unpaced = 0
  readonly #timer: NodeJS.Timeout
  /** `unpaced` as it stood at each unanswered ping, and at the last answered one. */
  readonly #pings: number[] = []
  #confirmed = 0

  constructor(seconds: number, connection: Pinged) {
    const period = seconds * 500
    let [heard, silent, checks] = [connection.received(), 0, 0]
    this.#timer = timeout(() => {
      const received = connection.received()
      silent = received === heard ? silent + 1 : 0
      heard = received
      const delay = Math.min(((this.#pings[0] ?? 0) - this.#confirmed) / SLOWEST, LONGEST_DELAY)
      if (silent >= SILENT_CHECKS && (silent - SILENT_CHECKS) * period >= delay) return connection.lost(silent * period)
      this.#timer.refresh()
      if (++checks % 2 === 1 && silent === 0) return
      this.#pings.push(this.unpaced)
      connection.ping()
    }, period).unref()
  }

  answered(): void {
    this.#confirmed = this.#pings.shift() ?? this.#confirmed
  }

  stop(): void {
    this.#timer.close()
  }
}
