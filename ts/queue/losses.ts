import type { Clock } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Loss } from '../session/send/waits.ts'

/** A process warning with one code is not repeated sooner than this, in milliseconds. */
const WARNING_INTERVAL = 60_000

/** Turns a loss that the application has no other way to see into a process warning. */
export class Losses {
  private readonly clock: Clock
  private readonly warned = new Map<string, number>()

  constructor(clock: Clock) {
    this.clock = clock
  }

  /** Warns unless somebody looks at a `flush` that failed for the loss, or at the promise of every message of it. */
  watch({ count, error, posted, receipts, flushes }: Loss): void {
    this.clock.soon(() => {
      if (flushes?.some(({ watched }) => watched) || (!posted && receipts.every(({ watched }) => watched))) return
      const subject = count === 1 ? 'a message was' : `${count} messages were`
      this.warn(error, `${subject} lost, and nothing awaits the result or listens for 'lost'`)
    })
  }

  warn(error: NetQueueError, what: string): void {
    const now = this.clock.now()
    if (now - (this.warned.get(error.code) ?? -Infinity) < WARNING_INTERVAL) return
    this.warned.set(error.code, now)
    process.emitWarning(`net-queue: ${what}: ${error.message}`, { type: 'NetQueueWarning', code: error.code })
  }
}
