export const MAX_DELAY = 2 ** 31 - 1

export interface Timer {
  cancel(): void
}

/** Time and chance, as the session layer sees them. A simulation supplies its own. */
export interface Clock {
  now(): number
  /** Does not keep the process alive. */
  after(delay: number, callback: () => void): Timer
  /** Runs `callback` once the current task and its promise continuations are done, and pending I/O has been seen. */
  soon(callback: () => void): void
  random(): number
}

export const systemClock: Clock = {
  now: performance.now.bind(performance),
  after(delay, callback) {
    const timer = setTimeout(callback, Math.min(delay, MAX_DELAY)).unref()
    return { cancel: () => clearTimeout(timer) }
  },
  soon: (callback) => void setImmediate(callback),
  random: Math.random,
}
