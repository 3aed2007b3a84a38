// Time and scheduling. The real timers are captured here, so that a test's fake timers do not stop delivery.
import timers from 'node:timers'

/** The timer functions as they were when this module loaded. Cancel a timeout with its `close()`. */
export const { setImmediate: immediate, setTimeout: timeout, setInterval: interval } = timers
export const microtask = queueMicrotask
const { nextTick } = process

export const MAX_DELAY = 2 ** 31 - 1

export interface Timer {
  cancel(): void
}

/** Time and chance, as the session layer sees them. A simulation supplies its own. */
export interface Clock {
  now(): number
  /** Does not keep the process alive. After `Infinity` it never fires. */
  after(delay: number, callback: () => void): Timer
  /** Runs `callback` once the current task and its promise continuations are done. */
  soon(callback: () => void): void
  random(): number
}

/** A hurried task that has run for this many milliseconds lets the event loop turn after all. */
const LONG_TASK = 1
const now = performance.now.bind(performance)
const resolved = Promise.resolve()
let hurried: (() => void)[] | undefined
let hurriedSince = 0
let hurriesNext = false

/**
 * Until the promise continuations of this task are done, `soon` does not wait for the event loop to turn, which costs
 * as much as a tenth of a round trip. The caller must not starve the loop with this.
 */
export function hurry(): void {
  if (hurried) return
  hurried = []
  hurriedSince = now()
  // A tick that a continuation asks for comes after all the other continuations.
  void resolved.then(askForTick)
}

/** Has the next task that calls `soon` hurry. It holds once, so a loop that never waits for I/O cannot starve timers. */
export function hurryNext(): void {
  hurriesNext = true
}

function soon(callback: () => void): void {
  if (hurriesNext && !hurried) {
    hurriesNext = false
    hurry()
  }
  if (hurried) hurried.push(callback)
  else immediate(callback)
}

function askForTick(): void {
  nextTick(finishHurry)
}

function finishHurry(): void {
  const callbacks = hurried ?? []
  hurried = undefined
  const long = now() - hurriedSince > LONG_TASK
  for (const callback of callbacks) {
    if (long) immediate(callback)
    else callback()
  }
}

export const systemClock: Clock = {
  now,
  after(delay, callback) {
    if (delay === Infinity) return { cancel() {} }
    const timer = timeout(callback, Math.min(delay, MAX_DELAY)).unref()
    return { cancel: () => void timer.close() }
  },
  soon,
  random: Math.random,
}
