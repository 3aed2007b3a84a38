import type { Clock } from '../../ts/base/clock.ts'
import type { Random } from '../support/random.ts'

/** A clock that jumps from one timer to the next. */
export class FakeClock implements Clock {
  #time = 0
  /** Latest first. */
  #timers: { at: number; callback: (() => void) | undefined }[] = []
  #random: Random

  constructor(random: Random) {
    this.#random = random
  }

  now(): number {
    return this.#time
  }

  random(): number {
    return this.#random.next()
  }

  after(delay: number, callback: () => void) {
    if (delay === Infinity) return { cancel() {} }
    const timer = { at: this.#time + delay, callback: callback as (() => void) | undefined }
    let index = this.#timers.length
    while (index > 0 && this.#timers[index - 1].at <= timer.at) index--
    this.#timers.splice(index, 0, timer)
    return { cancel: () => void (timer.callback = undefined) }
  }

  soon(callback: () => void): void {
    this.after(0, callback)
  }

  sleep(delay: number): Promise<void> {
    return new Promise((resolve) => this.after(delay, resolve))
  }

  /** Fires the next timer, if one is due by `limit`. */
  step(limit = Infinity): boolean {
    while ((this.#timers.at(-1)?.at ?? NaN) <= limit) {
      const { at, callback } = this.#timers.pop()!
      if (!callback) continue
      this.#time = at
      callback()
      return true
    }
    return false
  }
}
