import type { Clock, Timer } from '../../base/clock.ts'

/** How long a queue may be full and unread before that is reported, in milliseconds. */
export const FULL_TIME = 10_000

export interface Watched {
  readonly full: boolean
  /** How many messages have been read from it. */
  readonly read: number
}

/** Notices a queue that holds its sender back because nobody reads it. It reports each such spell once. */
export class FullWatch {
  private readonly clock: Clock
  private readonly queue: Watched
  private readonly report: () => void
  private timer: Timer | undefined
  /** The queue's `read` in this spell, and when the spell began. */
  private read = -1
  private since = 0

  constructor(clock: Clock, queue: Watched, report: () => void) {
    this.clock = clock
    this.queue = queue
    this.report = report
  }

  /** Call this when the queue may have become full. */
  check(): void {
    const { queue, clock } = this
    if (!queue.full || queue.read === this.read) return
    this.read = queue.read
    this.since = clock.now()
    this.timer ??= clock.after(FULL_TIME, () => this.expire())
  }

  stop(): void {
    this.timer?.cancel()
  }

  private expire(): void {
    const { queue, clock } = this
    const left = this.since + FULL_TIME - clock.now()
    this.timer = undefined
    if (queue.read !== this.read) this.check()
    else if (!queue.full) this.read = -1
    else if (left > 1) this.timer = clock.after(left, () => this.expire())
    else this.report()
  }
}
