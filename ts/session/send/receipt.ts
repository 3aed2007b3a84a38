import { ConnectionError, NetQueueError } from '../../base/errors.ts'

/** Peers named in the text of one error. Its cause has all of them. */
const LISTED_PEERS = 20

/** A promise that knows whether anybody has asked for its outcome, so that a loss nobody sees can be reported. */
class Watched extends Promise<void> {
  declare watched: boolean
}

Watched.prototype.watched = false
// `await`, `then` and the combinators all read this. The answer keeps them on their paths for plain promises.
Object.defineProperty(Watched.prototype, 'constructor', {
  get(this: Watched) {
    this.watched = true
    return Promise
  },
})

/** Keeps a rejection that nobody awaits from being an unhandled one. */
export function quiet<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

/**
 * The promise of a call that waits for several things, such as one acknowledgement from each peer. Each `retain` adds
 * one, and each `done` takes one away. It starts with one, which is the caller's, so that it cannot settle too early.
 */
export class Receipt {
  readonly promise: Watched
  /** Runs as it settles. */
  settled: (() => void) | undefined
  private pending = 1
  private failures: Map<string | undefined, NetQueueError> | undefined
  private abort: { reason: unknown } | undefined
  private resolve!: () => void
  private reject!: (reason: unknown) => void
  /** The promise that the application holds, if that is another one, which follows this. */
  private readonly follower: Watched | undefined

  constructor(follower?: Promise<void>) {
    this.follower = follower as Watched | undefined
    this.promise = new Watched((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
  }

  /** The application has asked for the outcome. */
  get watched(): boolean {
    return (this.follower ?? this.promise).watched
  }

  retain(): this {
    this.pending++
    return this
  }

  /** Makes it reject in the end, with one error for each peer that failed. */
  fail(error: NetQueueError): void {
    this.failures ??= new Map()
    if (!this.failures.has(error.peer)) this.failures.set(error.peer, error)
  }

  /** Makes it reject in the end with a signal's reason, unless it fails too. */
  withdraw(reason: unknown): void {
    this.abort = { reason }
  }

  done(): void {
    if (--this.pending > 0) return
    this.settled?.()
    if (!this.failures && !this.abort) return this.resolve()
    const held = this.follower ?? this.promise
    const { watched } = held
    quiet(held)
    held.watched = watched
    this.reject(this.failures ? combine([...this.failures.values()]) : this.abort?.reason)
  }
}

/**
 * The promises of puts that are far back in a queue. A promise that can be settled by itself needs closures, which take
 * several times the memory of a short message. These are all derived from one, until their messages near the front.
 */
export class DeferredReceipts {
  private readonly promises: Promise<void>[] = []
  private receipts: Receipt[] = []
  private followed = 0
  private open!: () => void
  private readonly gate = new Promise<void>((resolve) => (this.open = resolve))
  /** The gate's reactions run in the order of `add`. */
  private readonly follow = (): Promise<void> => this.receipts[this.followed++].promise

  add(): Promise<void> {
    const promise = Object.setPrototypeOf(this.gate.then(this.follow), Watched.prototype) as Promise<void>
    this.promises.push(promise)
    return promise
  }

  /** A receipt for each promise, in order. */
  issue(): Receipt[] {
    this.open()
    return (this.receipts = this.promises.map((promise) => new Receipt(promise)))
  }
}

/** One error for several peers' failures: the first one's code, their IDs in its text, and all of them as its cause. */
function combine(failures: NetQueueError[]): NetQueueError {
  const [first] = failures
  if (failures.length === 1) return first
  const listed = failures.slice(0, LISTED_PEERS).map(({ peer, code }) => `${peer} (${code})`)
  if (failures.length > LISTED_PEERS) listed.push(`${failures.length - LISTED_PEERS} more`)
  const Kind = first instanceof ConnectionError ? ConnectionError : NetQueueError
  return new Kind(first.code, `${failures.length} peers failed: ${listed.join(', ')}. The first: ${first.message}`, {
    cause: new AggregateError(failures, 'one error for each peer that failed'),
    peer: first.peer,
  })
}
