// Sends requests at the moment when they are due. The client sleeps in its event loop, is woken a little early by the
// pacer process, and spins for the remainder, so that the time it takes to wake is not added to every request.
import { spawn, type ChildProcessByStdio } from 'node:child_process'
import { once } from 'node:events'
import type { Readable, Writable } from 'node:stream'
import { clock } from './clock.ts'

/** When the pacer writes its bytes, in seconds on the shared clock. */
export interface Schedule {
  first: number
  period: number
  count: number
}

/** Milliseconds. The wake-up comes this early, or by `EARLY_SHARE` of the period if that is less. */
const EARLY = 1
const EARLY_SHARE = 0.3
/** Milliseconds from the start of a phase to its first request. */
const LEAD_IN = 5
/** Milliseconds. A longer gap between two readings of the clock means that the process was not running. */
const DESCHEDULED = 0.02

/** Milliseconds before the due time from which the clock is read without a pause. */
const LAST_STRETCH = 0.003
const cell = new Int32Array(1)

/** A microsecond or two. Each reading of the clock allocates, and without pauses the collector would set the p99. */
function pause(): void {
  for (let i = 0; i < 150; i++) Atomics.load(cell, 0)
}

/** Spins until `due`, and returns the milliseconds of processor time that this took. */
function spinUntil(due: number): number {
  let spent = 0
  for (let now = performance.now(); now < due;) {
    const before = now
    if (due - now > LAST_STRETCH) pause()
    now = performance.now()
    if (now - before < DESCHEDULED) spent += now - before
  }
  return spent
}

export class Pacer {
  readonly #process: ChildProcessByStdio<Writable, Readable, null>
  #tick = (): void => {}

  private constructor([program, ...args]: string[]) {
    this.#process = spawn(program, args, { stdio: ['pipe', 'pipe', 'ignore'] })
    this.#process.stdout.on('data', (ticks: Buffer) => ticks.forEach(() => this.#tick()))
  }

  static async start(command: string[]): Promise<Pacer> {
    const pacer = new Pacer(command)
    await once(pacer.#process.stdout, 'data')
    return pacer
  }

  /**
   * Calls `send` `count` times at `perSecond`, with the `performance.now()` at which each call was due. Resolves with the
   * seconds of processor time spent spinning, which are not the library's.
   */
  run(perSecond: number, count: number, send: (due: number) => void): Promise<number> {
    const period = 1e3 / perSecond
    const early = Math.min(EARLY, period * EARLY_SHARE)
    const start = performance.now() + LEAD_IN
    const schedule: Schedule = { first: clock() + (LEAD_IN - early) / 1e3, period: period / 1e3, count }
    this.#process.stdin.write(JSON.stringify(schedule) + '\n')
    let [sent, spun] = [0, 0]
    return new Promise((resolve) => {
      this.#tick = () => {
        const due = start + sent * period
        spun += spinUntil(due)
        send(due)
        if (++sent === count) resolve(spun / 1e3)
      }
    })
  }
}
