import type { Clock, Timer } from '../base/clock.ts'
import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import { IGNORE } from '../transport/link.ts'
import type { Link } from '../transport/transport.ts'

const FIRST_BACKOFF = 10
const MAX_BACKOFF = 1000
/** After a refusal, which is unlikely to be over soon. */
const SLOW_BACKOFF = 3000
/** An attempt's time limit doubles each time it is met, up to this, in case the server is slow and not absent. */
const MAX_PATIENCE = 40_000
const MISMATCH = 'if it is the right server, check the wire and security options'

/** What the dialer needs of its client. */
export interface Caller {
  /** Whom it connects to, for error messages. */
  readonly remote: string
  connect(signal: AbortSignal): Promise<Link>
  /** Sends the first frame. */
  greet(link: Link): void
  /** The server's first frame has come. Call `succeeded`, `retry` or `cancel`. */
  answered(link: Link, kind: number, payload: Uint8Array): void
  /** The attempt is over. Call `retry` or `cancel`. */
  failed(error: NetQueueError): void
}

/** One try at getting a link through the handshake. */
interface Attempt {
  readonly abort: AbortController
  readonly timer: Timer
  link?: Link
}

/** Makes a client's attempts to get a link, one at a time, with a time limit for each and growing pauses between them. */
export class Dialer {
  /** Attempts that have failed in a row. */
  failures = 0
  private readonly clock: Clock
  private readonly caller: Caller
  private readonly timeout: number
  private patience: number
  private attempt: Attempt | undefined
  private backoff: Timer | undefined
  private lastFailure: NetQueueError | undefined

  constructor(clock: Clock, caller: Caller, timeout: number) {
    this.clock = clock
    this.caller = caller
    this.timeout = this.patience = timeout
  }

  /** Why there is no link yet. */
  get obstacle(): NetQueueError {
    return this.lastFailure ?? this.unanswered()
  }

  dial(): void {
    const { caller } = this
    const attempt: Attempt = {
      abort: new AbortController(),
      timer: this.clock.after(this.patience, () => {
        this.patience = Math.min(this.patience * 2, MAX_PATIENCE)
        caller.failed(this.unanswered())
      }),
    }
    this.attempt = attempt
    caller.connect(attempt.abort.signal).then(
      (link) => (this.attempt === attempt ? this.greet((attempt.link = link)) : link.destroy()),
      (error: NetQueueError) => this.attempt === attempt && caller.failed(error),
    )
  }

  /** Drops the attempt, if there is one, and makes another after a pause. */
  retry(error: NetQueueError, slow = false): void {
    this.cancel()
    this.lastFailure = error
    const usual = this.failures === 0 ? 0 : Math.min(FIRST_BACKOFF * 2 ** (this.failures - 1), MAX_BACKOFF)
    const ceiling = slow ? SLOW_BACKOFF : usual
    this.failures++
    this.backoff = this.clock.after(ceiling * (0.5 + this.clock.random() / 2), () => this.dial())
  }

  /** The attempt's link is the caller's now. */
  succeeded(): void {
    this.attempt?.timer.cancel()
    this.attempt = undefined
    this.patience = this.timeout
  }

  cancel(): void {
    const { attempt } = this
    this.attempt = undefined
    this.backoff?.cancel()
    attempt?.timer.cancel()
    if (attempt?.link) attempt.link.destroy()
    else attempt?.abort.abort()
  }

  private greet(link: Link): void {
    link.handler = {
      ...IGNORE,
      frame: (kind, payload) => this.caller.answered(link, kind, payload),
      ended: (error) => {
        const text = `${error.message} during the handshake; ${MISMATCH}`
        this.caller.failed(
          error.code === 'CONNECT' ? new ConnectionError('CONNECT', text, { cause: error.cause }) : error,
        )
      },
    }
    this.caller.greet(link)
  }

  private unanswered(): NetQueueError {
    const link = this.attempt?.link
    const text = link
      ? `${link.remote} did not answer the handshake; ${MISMATCH}`
      : `${this.caller.remote} did not answer`
    return new ConnectionError('CONNECT', text)
  }
}
