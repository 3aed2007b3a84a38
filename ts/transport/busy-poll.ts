// When a thread stays awake for a reply. Most of a loopback round trip is the time that a sleeping core takes to wake.
import { availableParallelism } from 'node:os'
import { type Clock, immediate, systemClock } from '../base/clock.ts'

/** A wait of this many budgets might have been one budget, had neither side been asleep. */
const PROMISING = 6
/** Each sign of a shared core multiplies the number of waits that go without a poll, and each poll that wins reduces it. */
const CROWDED = 4
const WIN = 0.98
const MAX_SKIPPED = 1024
/** More than this at once is taken for part of a stream, whose next piece is not worth a core. */
const STREAM = 32 * 1024
/** Turns of the event loop in one poll, in case a test's fake clock stands still. */
const MAX_LOOKS = 256

/** Reads one socket until a frame comes or `budget` milliseconds have passed, and delivers what came. */
export type DirectRead = (budget: number) => void

/**
 * Keeps an immediate pending, so that the event loop looks at its sockets without sleeping, for as long as that pays.
 * It never yields the core, and backs off in two ways. A peer on the same core cannot answer during a poll, so every
 * poll misses: misses in a row double the pause, and one win ends it. Beside other work most polls win, until one of the
 * peers loses its core for a whole time slice: that lengthens a pause which only many wins shorten.
 */
export class BusyPoll {
  private readonly now: Clock['now']
  private readonly again: (look: () => void) => void
  /** When the wait began, or -1 if there is none; and how long the one before it took. */
  private since = -1
  private lastWait = Infinity
  /** The length of the poll in progress, or 0. */
  private budget = 0
  private read: DirectRead | undefined = undefined
  private looks = 0
  private pending = false
  /** The length of the poll that this wait has or had, or 0. */
  private polled = 0
  /** Waits that go without a poll: after the next miss, after the next sign of a shared core, and from now. */
  private afterMiss = 1
  private afterCrowding = 1
  private skip = 0

  /** `again` runs its argument in the next turn of the event loop. */
  constructor(now: Clock['now'], again: (look: () => void) => void) {
    this.now = now
    this.again = again
  }

  /** The thread has nothing to do but wait, and may poll for `budget` milliseconds, with `read` if that is given. */
  expect(budget: number, read?: DirectRead): void {
    if (this.since >= 0) return
    this.since = this.now()
    if (this.skip > 0) return void this.skip--
    if (this.lastWait > budget * PROMISING) return
    this.budget = this.polled = budget
    this.read = read
    this.looks = MAX_LOOKS
    this.stayAwake()
  }

  /** So many bytes have been read. */
  arrived(count: number): void {
    if (this.since >= 0) this.lastWait = this.now() - this.since
    if (this.polled > 0) this.judge(this.lastWait / this.polled)
    this.budget = this.polled = 0
    this.read = undefined
    this.since = -1
    this.moved(count)
  }

  /** So many bytes have been read or written. */
  moved(count: number): void {
    if (count > STREAM) this.lastWait = Infinity
  }

  private stayAwake(): void {
    if (this.pending) return
    this.pending = true
    this.again(this.look)
  }

  private readonly look = (): void => {
    this.pending = false
    if (this.budget === 0) return
    const left = this.since + this.budget - this.now()
    if (left <= 0 || --this.looks === 0) this.budget = 0
    else this.read?.(left)
    if (this.budget > 0) this.stayAwake()
  }

  /** Learns from a polled wait that took so many budgets. */
  private judge(budgets: number): void {
    if (budgets <= 1) {
      this.afterMiss = 1
      this.afterCrowding = Math.max(this.afterCrowding * WIN, 1)
    } else if (budgets <= PROMISING) {
      this.skip = this.afterMiss
      this.afterMiss = Math.min(this.afterMiss * 2, MAX_SKIPPED)
    } else {
      this.skip = Math.floor(this.afterCrowding)
      this.afterCrowding = Math.min(this.afterCrowding * CROWDED, MAX_SKIPPED)
    }
  }
}

/** The one of this thread, for both engines. With a single core, a poll could only hold up the peer. */
export const busyPoll: BusyPoll | undefined =
  availableParallelism() > 1 ? new BusyPoll(systemClock.now, (look) => void immediate(look)) : undefined
