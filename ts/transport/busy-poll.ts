// When a thread stays awake for a reply. Most of a loopback round trip is the time that a sleeping core takes to wake.
import { availableParallelism } from 'node:os'
import { type Clock, immediate, systemClock } from '../base/clock.ts'

/** A wait of this many budgets might have been one budget, had neither side been asleep. */
const PROMISING = 6
/** Each poll that loses multiplies the number of waits that go without one, and each that wins reduces it. */
const LOSS = 4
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
 * It never yields the core. A peer that shares the core therefore cannot answer, and the first such loss stops it.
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
  /** Waits that go without a poll: after the next loss, and from now. */
  private penalty = 1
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
    this.budget = budget
    this.read = read
    this.looks = MAX_LOOKS
    this.stayAwake()
  }

  /** So many bytes have been read. */
  arrived(count: number): void {
    if (this.since >= 0) this.lastWait = this.now() - this.since
    // A poll that ends far too late has lost its core to somebody who needed it.
    if (this.budget > 0) this.end(this.lastWait <= 2 * this.budget)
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
    if (left <= 0 || --this.looks === 0) return this.end(false)
    this.read?.(left)
    if (this.budget > 0) this.stayAwake()
  }

  private end(won: boolean): void {
    this.budget = 0
    this.read = undefined
    if (!won) this.skip = Math.floor(this.penalty)
    this.penalty = won ? Math.max(this.penalty * WIN, 1) : Math.min(this.penalty * LOSS, MAX_SKIPPED)
  }
}

/** The one of this thread, for both engines. With a single core, a poll could only hold up the peer. */
export const busyPoll: BusyPoll | undefined =
  availableParallelism() > 1 ? new BusyPoll(systemClock.now, (look) => void immediate(look)) : undefined
