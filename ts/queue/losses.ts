import type { Clock } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import type { Loss } from '../session/outbox.ts'
import type { Receipt } from '../session/receipt.ts'

/** A process warning with one code is not repeated sooner than this, in milliseconds. */
const WARNING_INTERVAL = 60_000

/** Makes sure that a lost message is seen: by a promise, by a later `flush`, or else as a process warning. */
export class Losses {
  private readonly clock: Clock
  /** The first posted message lost since the last `flush`. */
  private unflushed: NetQueueError | undefined
  /** The `flush` and `close` calls in progress. */
  private readonly observers = new Set<Receipt>()
  /** Errors that a loss has carried to the application. */
  private readonly carried = new WeakSet<NetQueueError>()
  private readonly warned = new Map<string, number>()

  constructor(clock: Clock) {
    this.clock = clock
  }

  /** Notes a message for a peer that was given up. Returns the `flush` and `close` calls that fail for it. */
  record({ error, posted }: Loss): Receipt[] {
    this.carried.add(error)
    const witnesses = [...this.observers].filter((receipt) => receipt.failedWith(error))
    if (posted && witnesses.length === 0) this.unflushed ??= error
    return witnesses
  }

  reported(error: NetQueueError): boolean {
    return this.carried.has(error)
  }

  /** Makes a `flush` or `close` a witness of losses; with `earlier`, of the posts lost before it too. */
  observe(receipt: Receipt, earlier = true): void {
    if (earlier && this.unflushed) receipt.fail(this.unflushed)
    if (earlier) this.unflushed = undefined
    this.observers.add(receipt)
    receipt.settled = () => this.observers.delete(receipt)
  }

  /** Warns unless somebody looks at a witness, or at the promise of every message of the loss. */
  watch({ count, error, posted, receipts }: Loss, witnesses: readonly Receipt[] = []): void {
    this.clock.soon(() => {
      const watched = (receipt: Receipt): boolean => receipt.promise.watched
      if (witnesses.some(watched) || (!posted && receipts.every(watched))) return
      const subject = count === 1 ? 'a message was' : `${count} messages were`
      this.warn(error, `${subject} lost, and nothing awaits the result or listens for 'lost'`)
    })
  }

  warn(error: NetQueueError, what: string): void {
    const now = this.clock.now()
    if (now - (this.warned.get(error.code) ?? -Infinity) < WARNING_INTERVAL) return
    this.warned.set(error.code, now)
    process.emitWarning(`net-queue: ${what}: ${error.message}`, { type: 'NetQueueWarning', code: error.code })
  }
}
