import type { Outbox } from '../session/send/outbox.ts'
import type { Scheduler } from './scheduler.ts'

/** Remembers whom a channel's next `writable` has to wait for. */
export class Congestion {
  private readonly scheduler: Scheduler
  /** The outboxes of the last message. */
  private latest: readonly Outbox[] = []
  /** The outboxes that have made `post` return false in this turn. */
  private readonly full = new Set<Outbox>()

  constructor(scheduler: Scheduler) {
    this.scheduler = scheduler
  }

  addressed(outboxes: readonly Outbox[]): void {
    this.latest = outboxes
  }

  /** A post was given to `outbox`, which has `accepted` or refused it. Returns what `post` should. */
  note(outbox: Outbox, accepted: boolean): boolean {
    if (!outbox.congested) return accepted
    if (this.full.size === 0) this.scheduler.atEnd(() => this.full.clear())
    this.full.add(outbox)
    return false
  }

  /**
   * If the last message met a full outbox, the caller is answering that, and a peer that it has stopped posting to must
   * not hold it up. Otherwise it has posted to several peers in a row, and now waits for those that were full.
   */
  take(): readonly Outbox[] {
    const outboxes = this.latest.some((outbox) => outbox.congested) ? this.latest : [...this.full]
    this.full.clear()
    return outboxes
  }
}
