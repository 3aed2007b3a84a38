import { systemClock } from '../base/clock.ts'

const { now } = systemClock

/** How long a blocking wait polls before it sleeps: about what sleeping and being woken cost. */
const SPIN_MS = 0.02

/** A sleeper looks again this often, in case its waker was terminated between doing its work and notifying. */
export const RECHECK_MS = 1000

/**
 * A shared word that threads sleep on until something changes. Its low bit says that somebody listens, and the rest
 * counts notifications. It does not count sleepers, so a thread that dies asleep costs only one needless notification.
 */
export class WaitSignal {
  readonly #words: Int32Array
  readonly #index: number
  readonly #pause: number

  /** `pause` is the time from the start of a blocking wait to its first look, in milliseconds. */
  constructor(words: Int32Array, index: number, pause: number) {
    this.#pause = pause
    this.#words = words
    this.#index = index
  }

  /** Wakes all sleepers. Call it after the atomic write that they wait for. */
  notify(): void {
    const state = Atomics.load(this.#words, this.#index)
    if (state & 1 && Atomics.compareExchange(this.#words, this.#index, state, (state + 1) | 0) === state) {
      Atomics.notify(this.#words, this.#index)
    }
  }

  /** Asks to be notified. Look once more for what is awaited, then sleep with the ticket that this returns. */
  listen(): number {
    return Atomics.or(this.#words, this.#index, 1) | 1
  }

  /** Resolves at the first notification after the ticket was taken. It does not keep the thread alive. */
  async sleep(ticket: number): Promise<void> {
    await Atomics.waitAsync(this.#words, this.#index, ticket).value
  }

  /** Wakes all sleepers, whatever the word says. */
  interrupt(): void {
    Atomics.notify(this.#words, this.#index)
  }

  /** Blocks until `attempt` returns something, or for `timeout` milliseconds. */
  block<T>(attempt: () => T | undefined, timeout: number): T | undefined {
    const start = now()
    // Each look takes a cache line away from the thread that is being waited for, so they come ever more rarely.
    for (let next = this.#pause; next < Math.min(SPIN_MS, timeout); next *= 2) {
      while (now() - start < next);
      const result = attempt()
      if (result !== undefined) return result
    }
    for (;;) {
      const left = start + timeout - now()
      if (left <= 0) return undefined
      const ticket = this.listen()
      let result = attempt()
      if (result !== undefined) return result
      Atomics.wait(this.#words, this.#index, ticket, Math.min(left, RECHECK_MS))
      result = attempt()
      if (result !== undefined) return result
    }
  }
}
