// The TypeScript engine's way to poll: an event loop with an immediate pending looks at its sockets without sleeping.
import { availableParallelism } from 'node:os'
import { type Clock, systemClock } from '../../base/clock.ts'

/** A wait of this many budgets might have been one budget, had neither side been asleep. */
const PROMISING = 6
/** Polls that may fail in a row before the next ones are skipped. The other side needs a few to start polling too. */
const TRIES = 4
const MAX_SKIPPED = 256
/** More than this at once is taken for part of a stream, whose next piece is not worth a core. */
const STREAM = 32 * 1024
/** Turns of the event loop in one poll, in case a test's fake clock stands still. */
const MAX_LOOKS = 256

/** Keeps the thread awake for a reply, while replies come quickly enough for that to pay. */
export class Vigil {
  private readonly now: Clock['now']
  private readonly again: (look: () => void) => void
  /** When the wait began, or -1 if there is none; and how long the one before it took. */
  private since = -1
  private lastWait = Infinity
  /** The length of the poll in progress, or 0. */
  private budget = 0
  private looks = 0
  private pending = false
  private failures = 0
  private skip = 0

  /** `again` runs its argument in the next turn of the event loop. */
  constructor(now: Clock['now'], again: (look: () => void) => void) {
    this.now = now
    this.again = again
  }

  /** The thread has nothing to do but wait, and may poll for `budget` milliseconds. */
  expect(budget: number): void {
    if (this.since >= 0) return
    this.since = this.now()
    if (this.skip > 0) return void this.skip--
    if (this.lastWait > budget * PROMISING) return
    this.budget = budget
    this.looks = MAX_LOOKS
    this.stay()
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

  private stay(): void {
    if (this.pending) return
    this.pending = true
    this.again(this.look)
  }

  private readonly look = (): void => {
    this.pending = false
    if (this.budget === 0) return
    if (--this.looks > 0 && this.now() - this.since < this.budget) this.stay()
    else this.end(false)
  }

  private end(paid: boolean): void {
    this.budget = 0
    if (paid) this.failures = 0
    else if (++this.failures % TRIES === 0) this.skip = Math.min(2 ** (this.failures / TRIES), MAX_SKIPPED)
  }
}

/** The one of this thread. JavaScript cannot yield its core, so with only one, a poll would hold up the peer. */
export const vigil: Vigil | undefined =
  availableParallelism() > 1 ? new Vigil(systemClock.now, (look) => void setImmediate(look)) : undefined
