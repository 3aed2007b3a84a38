// The process's output, signals and exit status.
import { onAbort } from '../base/abort.ts'
import { timeout } from '../base/clock.ts'
import { NetQueueError, reasonOf } from '../base/errors.ts'
import { visible } from './text.ts'

/** After a signal, how long the goodbyes may take, and how long the whole process may. */
export const GOODBYE_TIME = 3000
const EXIT_TIME = GOODBYE_TIME + 1000

export class Terminal {
  readonly #stop = new AbortController()
  /** Aborts at Ctrl-C or SIGTERM, and when the output can take no more. */
  readonly stopped: AbortSignal = this.#stop.signal
  /** Whether that was a signal. */
  interrupted = false
  #broken = false

  constructor() {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => this.#interrupt())
    process.stderr.on('error', () => {})
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      // A reader such as `head` has had enough, which is no failure.
      if (error.code !== 'EPIPE' && !this.#broken) this.fail(`cannot write the output: ${error.message}`)
      this.#broken = true
      this.#stop.abort()
    })
  }

  /** `work`, unless a signal comes first. */
  unlessStopped<T>(work: Promise<T>, what: string): Promise<T> {
    return new Promise((resolve, reject) => {
      const forget = onAbort(this.stopped, () => reject(new Error(`interrupted before ${what}`)))
      void work.then(resolve, reject).then(forget)
    })
  }

  /** Resolves once it is written, or cannot be. */
  print(...parts: (string | Uint8Array)[]): Promise<void> {
    const output = parts.length === 1 ? parts[0] : Buffer.concat(parts.map((part) => Buffer.from(part)))
    return new Promise((resolve) => (this.#broken ? resolve() : process.stdout.write(output, () => resolve())))
  }

  /** One line on standard error. */
  note(what: unknown): void {
    const code = what instanceof NetQueueError ? `${what.code}: ` : ''
    process.stderr.write(`net-queue: ${visible(code + reasonOf(what))}\n`)
  }

  /** Sets the exit status. Only the first failure is told, since the others follow from it. */
  fail(what: unknown, status = 1): void {
    if (process.exitCode) return
    process.exitCode = status
    this.note(what)
  }

  #interrupt(): void {
    const quit = (): never => {
      this.fail('interrupted before everything was delivered')
      process.exit()
    }
    if (this.interrupted) quit()
    this.interrupted = true
    timeout(quit, EXIT_TIME).unref()
    this.#stop.abort()
  }
}
