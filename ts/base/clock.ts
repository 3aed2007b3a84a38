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

const resolved = Promise.resolve()
let hurried: (() => void)[] | undefined
const followers: (() => void)[] = []

/**
 * Until the promise continuations of this task are done, `soon` does not wait for the event loop to turn, which costs
 * as much as a tenth of a round trip. `then` runs after its callbacks. The caller must not starve the loop with this.
 */
export function hurry(then?: () => void): void {
  hurried ??= []
  if (then) followers.push(then)
  // A tick that a continuation asks for comes after all the other continuations.
  void resolved.then(askForTick)
}

function askForTick(): void {
  nextTick(finishHurry)
}

function finishHurry(): void {
  const callbacks = hurried ?? []
  hurried = undefined
  for (const callback of callbacks) callback()
  while (hurried === undefined && followers.length > 0) followers.shift()?.()
}

export const systemClock: Clock = {
  now: performance.now.bind(performance),
  after(delay, callback) {
    if (delay === Infinity) return { cancel() {} }
    const timer = timeout(callback, Math.min(delay, MAX_DELAY)).unref()
    return { cancel: () => void timer.close() }
  },
  soon: (callback) => void (hurried ? hurried.push(callback) : immediate(callback)),
  random: Math.random,
}
