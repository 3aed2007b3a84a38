import { ConnectionError, NetQueueError } from '../base/errors.ts'

/** Peers named in the text of one error. Its cause has all of them. */
const LISTED_PEERS = 20

/** A promise that knows whether anybody has asked for its outcome, so that a loss nobody sees can be reported. */
class Watched extends Promise<void> {
  watched = false
}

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

/** A promise that settles when every share of it has. Its maker holds the first share. */
export class Receipt {
  readonly promise: Watched
  /** Runs as it settles. */
  settled: (() => void) | undefined
  private shares = 1
  private failures: Map<string | undefined, NetQueueError> | undefined
  private abort: { reason: unknown } | undefined
  private resolve!: () => void
  private reject!: (reason: unknown) => void

  constructor() {
    this.promise = new Watched((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
  }

  share(): this {
    this.shares++
    return this
  }

  fail(error: NetQueueError): void {
    this.failures ??= new Map()
    if (!this.failures.has(error.peer)) this.failures.set(error.peer, error)
  }

  failedWith(error: NetQueueError): boolean {
    return this.failures?.has(error.peer) === true
  }

  withdraw(reason: unknown): void {
    this.abort = { reason }
  }

  /** Gives one share back. */
  done(): void {
    if (--this.shares > 0) return
    this.settled?.()
    if (!this.failures && !this.abort) return this.resolve()
    const { watched } = this.promise
    quiet(this.promise)
    this.promise.watched = watched
    this.reject(this.failures ? combine([...this.failures.values()]) : this.abort?.reason)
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
