import { onAbort } from '../base/abort.ts'
import { immediate, systemClock, timeout } from '../base/clock.ts'
import { RECHECK_MS, type WaitSignal } from './wait-signal.ts'

/** How long awaited calls may go on succeeding before timers and I/O get a turn. */
const TURN_MS = 2

let turnStart: number | undefined

function endTurn(): void {
  turnStart = undefined
}

/** Whether the event loop has not turned for a while since this was first asked. */
export function turnIsSpent(): boolean {
  const now = systemClock.now()
  if (turnStart !== undefined) return now - turnStart > TURN_MS
  turnStart = now
  immediate(endTurn)
  return false
}

interface Call<T> {
  attempt(): T | undefined
  resolve(result: T): void
  reject(reason: unknown): void
}

/** The awaited calls of one thread on one side of a ring, served in order. */
export class WaitingLine {
  readonly #waitSignal: WaitSignal
  readonly #calls = new Set<Call<unknown>>()
  /** `Atomics.waitAsync` does not keep a thread alive; this timer does. */
  #timer: NodeJS.Timeout | undefined
  #serving = false

  constructor(waitSignal: WaitSignal) {
    this.#waitSignal = waitSignal
  }

  /** Whether a new call may try at once, without joining the line. */
  get clear(): boolean {
    return this.#calls.size === 0 && !turnIsSpent()
  }

  /** Resolves with the first thing that `attempt` returns. It is not tried again once `signal` has aborted. */
  join<T>(attempt: () => T | undefined, signal: AbortSignal | undefined): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const leave = (): void => {
        this.#calls.delete(call)
        unwatch?.()
      }
      const abort = (): void => {
        call.reject(signal?.reason)
        // The next call may need less room than this one did, or there may be no reason left to stay awake.
        this.#waitSignal.interrupt()
      }
      const call: Call<T> = {
        attempt,
        resolve: (result) => (leave(), resolve(result)),
        reject: (reason) => (leave(), reject(reason)),
      }
      const unwatch = signal && onAbort(signal, abort)
      this.#calls.add(call)
      if (!this.#serving) void this.#serve()
    })
  }

  async #serve(): Promise<void> {
    this.#serving = true
    for (const call of this.#calls) {
      while (this.#calls.has(call)) {
        if (turnIsSpent()) {
          await new Promise(immediate)
        } else if (!settle(call)) {
          const ticket = this.#waitSignal.listen()
          if (settle(call)) break
          this.#timer ??= timeout(() => this.#recheck(), RECHECK_MS)
          await this.#waitSignal.sleep(ticket)
        }
      }
    }
    this.#timer?.close()
    this.#timer = undefined
    this.#serving = false
  }

  #recheck(): void {
    this.#timer?.refresh()
    this.#waitSignal.interrupt()
  }
}

function settle<T>(call: Call<T>): boolean {
  try {
    const result = call.attempt()
    if (result === undefined) return false
    call.resolve(result)
  } catch (error) {
    call.reject(error)
  }
  return true
}
