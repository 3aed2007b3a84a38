// Waits for a grace period. They poll, with growing sleeps: a reader that had to wake writers would not be wait-free,
// and could be terminated before it did.
import { threadId } from 'node:worker_threads'
import { immediate, systemClock, timeout as after } from '../base/clock.ts'
import { checkOptions, checkTimeout, show } from './arguments.ts'
import { NOBODY, type QsbrMemory } from './qsbr-memory.ts'

/** Settings of an awaited wait for a grace period. */
export interface QsbrWaitOptions {
  /** Ends the wait, which then rejects with the signal's reason. The grace period goes on. */
  signal?: AbortSignal
}

/** Busy readers report within this many milliseconds, sooner than a sleep would end. */
const EAGER_MS = 0.05
const LONGEST_SLEEP_MS = 20

/** A sleep that makes the wait at most a quarter longer. */
function sleepAfter(elapsed: number): number {
  return Math.min(elapsed / 4, LONGEST_SLEEP_MS)
}

/** @internal Resolves once `ended` returns true. It keeps the thread alive. */
export async function pollUntil(ended: () => boolean, options: QsbrWaitOptions = {}): Promise<void> {
  checkOptions(options, ['signal'])
  const { signal } = options
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw new TypeError(`signal must be an AbortSignal, got ${show(signal)}`)
  }
  signal?.throwIfAborted()
  for (const began = systemClock.now(); !ended(); signal?.throwIfAborted()) {
    const elapsed = systemClock.now() - began
    if (elapsed < EAGER_MS) await new Promise(immediate)
    else await new Promise((resolve) => after(resolve, Math.ceil(sleepAfter(elapsed))))
  }
}

/** @internal Blocks until the grace period ends, or returns false after `timeout`. Each look follows a `report`. */
export function blockUntil(memory: QsbrMemory, token: bigint, timeout = Infinity, report?: () => void): boolean {
  checkTimeout(timeout)
  for (const began = systemClock.now(); ;) {
    report?.()
    const slot = memory.laggard(token)
    if (slot === NOBODY) return true
    if (timeout === Infinity && memory.thread(slot) === threadId) {
      throw new TypeError(`this thread would wait for ever for its own reader ${slot}; take that offline first`)
    }
    const elapsed = systemClock.now() - began
    if (elapsed >= timeout) return false
    // Nobody notifies this word, which never changes, so this is a plain sleep.
    if (elapsed >= EAGER_MS) {
      Atomics.wait(memory.words, 1, memory.maxReaders, Math.min(sleepAfter(elapsed), timeout - elapsed))
    }
  }
}
