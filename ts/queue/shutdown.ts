import { type Clock, interval, MAX_DELAY, type Timer } from '../base/clock.ts'
import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import { Receipt } from '../session/send/receipt.ts'
import { isReserved } from '../wire/channel-name.ts'
import type { Status } from './context.ts'
import type { Peers } from './peers.ts'

/** How many times `close` looks for progress in one `timeout`. */
const PROGRESS_CHECKS = 8

/** The steps of a shutdown that lie outside the sessions. */
export interface ShutdownSteps {
  /** No new peers are taken. */
  close(): void
  /** No more links are made. The sessions end next. */
  stop(): void
  /** The sessions have ended. Resolves when the transport is free. */
  free(error: NetQueueError, force: boolean): Promise<void>
  /** Cuts that short. */
  hurry(): void
}

/** Takes a communicator from open to ended, and keeps the process alive until then. */
export class Shutdown implements Status {
  state: Status['state'] = 'open'
  refusal: NetQueueError | undefined
  failure: NetQueueError | undefined
  /** The promise of `close`, once that has been called. */
  closed: Receipt | undefined
  private readonly clock: Clock
  private readonly peers: Peers
  private readonly steps: ShutdownSteps
  /** What keeps the process alive. The transports' own handles do not. */
  private readonly anchor = interval(() => {}, MAX_DELAY)
  private readonly timers = new Set<Timer>()
  private progressTimer: Timer | undefined
  private freed: Promise<void> | undefined
  private settled = false

  constructor(clock: Clock, peers: Peers, steps: ShutdownSteps) {
    this.clock = clock
    this.peers = peers
    this.steps = steps
  }

  get referenced(): boolean {
    return this.anchor.hasRef()
  }

  ref(held: boolean): void {
    if (this.state === 'ended') return
    if (held) this.anchor.ref()
    else this.anchor.unref()
  }

  /** The promise of `close` and `drain`. It settles `deadline` from now at the latest. */
  promise(deadline: number): Receipt {
    if (!this.closed) {
      this.closed = new Receipt()
      this.ref(true)
      void this.freed?.then(() => this.settle())
    }
    if (this.settled || deadline === Infinity) return this.closed
    const expire = (): void => {
      this.close(Infinity)
      if (this.freed) this.steps.hurry()
      this.end(new ConnectionError('CLOSED', `it was not closed by its deadline of ${deadline} ms`), true)
      this.settle()
    }
    this.timers.add(this.clock.after(deadline, expire))
    return this.closed
  }

  /** Flushes and says goodbye, and gives up after `timeout` without progress. */
  close(timeout: number): void {
    if (this.state !== 'open') return
    const closed = this.promise(Infinity)
    this.state = 'closing'
    this.refusal = new ConnectionError('CLOSED', 'the communicator is closed')
    this.anchor.ref()
    if (timeout !== Infinity) this.watchProgress(timeout, this.progress(), 0)
    for (const session of this.peers.all()) {
      for (const { name, outbox } of session.channels) {
        if (outbox.count > 0 && !isReserved(name)) outbox.waits.addFlush(outbox.last, closed)
      }
      session.close()
    }
    this.steps.close()
  }

  /** Ends everything. What is unacknowledged, and every later call, fails with `error`. */
  end(error: NetQueueError, force: boolean): void {
    if (this.state === 'ended') return
    const { closed, anchor } = this
    this.state = 'ended'
    this.refusal = error
    this.progressTimer?.cancel()
    this.steps.stop()
    for (const session of this.peers.all()) session.end(session.failure(error.code, error.message, error.cause))
    // A close that is awaited must keep the process running until the transport is free.
    if (closed) anchor.ref()
    else if (force) anchor.unref()
    this.freed = this.steps.free(error, force).then(() => {
      anchor.close()
      if (closed) this.settle()
    })
  }

  private settle(): void {
    if (this.settled) return
    this.settled = true
    this.anchor.close()
    for (const timer of this.timers) timer.cancel()
    this.closed?.done()
  }

  private watchProgress(timeout: number, progress: number, idle: number): void {
    this.progressTimer = this.clock.after(timeout / PROGRESS_CHECKS, () => {
      const now = this.progress()
      if (now !== progress) this.watchProgress(timeout, now, 0)
      else if (idle + 1 < PROGRESS_CHECKS) this.watchProgress(timeout, now, idle + 1)
      else this.end(new ConnectionError('CLOSED', `close gave up after ${timeout} ms without progress`), true)
    })
  }

  private progress(): number {
    return this.peers.all().reduce((sum, session) => sum + session.progress, this.peers.sessions.size)
  }
}
