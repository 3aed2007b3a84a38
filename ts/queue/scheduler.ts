import type { Clock } from '../base/clock.ts'
import type { Session } from '../session/session.ts'

/** How long a loop of calls that are always ready may keep timers and I/O waiting, in milliseconds. */
const SLICE = 2
/** Reading the clock costs half as much as a `get`. While calls come this close together, not all read it. */
const QUICK = 0.02
/** So many calls can pass unnoticed when a quick loop turns slow. */
const LONGEST_STRIDE = 4

/**
 * Runs what is due at the end of a turn, which is one task of the event loop with its promise continuations. Whatever a
 * turn sends and acknowledges is written in one piece then.
 */
export class Scheduler {
  /** A put has been made in this turn, so an acknowledgement is likely to come. */
  expecting = false
  private readonly clock: Clock
  private readonly idle: () => void
  private scheduled = false
  private awake: Session[] = []
  private callbacks: (() => void)[] = []
  private sliceEnd = Infinity
  private lastRead = 0
  /** Calls from one reading of the clock to the next, and those that are left. */
  private stride = 1
  private unclocked = 0

  /** `idle` runs last in each turn, unless that turn has let a waiting call go on. */
  constructor(clock: Clock, idle: () => void) {
    this.clock = clock
    this.idle = idle
  }

  schedule(): void {
    if (this.scheduled) return
    this.scheduled = true
    this.clock.soon(this.finish)
  }

  wake(session: Session): void {
    if (session.awake) return
    session.awake = true
    this.awake.push(session)
    this.schedule()
  }

  /** True if a call that is ready should wait for the end of the turn all the same. */
  overdue(): boolean {
    return --this.unclocked <= 0 && this.late()
  }

  atEnd(callback: () => void): void {
    this.callbacks.push(callback)
    this.schedule()
  }

  private late(): boolean {
    const now = this.clock.now()
    if (now > this.sliceEnd) return true
    if (this.sliceEnd === Infinity) {
      this.sliceEnd = now + SLICE
      this.stride = 1
      this.schedule()
    } else this.stride = now - this.lastRead < QUICK ? Math.min(2 * this.stride, LONGEST_STRIDE) : 1
    this.unclocked = this.stride
    this.lastRead = now
    return false
  }

  private readonly finish = (): void => {
    const { awake, callbacks } = this
    this.scheduled = false
    this.sliceEnd = Infinity
    this.unclocked = 0
    this.awake = []
    for (const session of awake) {
      session.awake = false
      session.flush()
    }
    if (callbacks.length === 0) return this.idle()
    this.callbacks = []
    for (const callback of callbacks) callback()
  }
}
