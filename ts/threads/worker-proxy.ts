import type { NetQueueError } from '../base/errors.ts'
import type { EncodedPort } from '../queue/encoded-port.ts'
import type { Recipients } from '../queue/peers.ts'
import type { Outbox } from '../session/send/outbox.ts'
import { RecordPort, HEADER } from './record-port.ts'
import type { Receiver } from './record-port.ts'
import { Deliveries } from './deliveries.ts'
import { Down, State, Up, costOf, packError, unpackError } from './records.ts'
import type { Hello } from './records.ts'

const CANCELLED = Symbol('cancelled')

/** Consecutive puts that share a promise, or posts, whose `count` is 0. */
interface Run {
  readonly promise: Promise<void>
  readonly first: number
  count: number
}

/** Makes one attached thread's calls, on the communicator's own thread. */
export class WorkerProxy implements Receiver {
  readonly #port: EncodedPort
  readonly #state: Int32Array
  readonly #records: RecordPort
  readonly #deliveries: Deliveries
  readonly #gone: () => void
  /** The gets in progress, and the puts that can be withdrawn, by their id. */
  readonly #gets = new Map<number, AbortController>()
  readonly #puts = new Map<number, AbortController>()
  readonly #unsettled = new Set<Run>()
  readonly #congested = new Set<Outbox>()
  #run: Run | undefined
  /** The recipients of the latest posts, until their room has been looked at. */
  #posted: { to: Recipients } | undefined
  /** The first post lost since the last flush. */
  #lost: unknown
  #drained = 0
  #ended = false

  constructor(port: EncodedPort, hello: Hello, gone: () => void) {
    this.#port = port
    this.#state = hello.state
    this.#gone = gone
    this.#records = new RecordPort(hello.down, hello.up, hello.port, this)
    this.#deliveries = new Deliveries(port, this.#records, hello.state)
    Atomics.store(hello.state, State.accepted, 1)
  }

  /** Takes in all that the thread has sent so far. */
  catchUp(): void {
    this.#records.catchUp(Atomics.load(this.#state, State.sent))
  }

  /** Tells the thread that nothing more can be sent. */
  ended(error: NetQueueError): void {
    if (!this.#ended) this.#records.send(Down.ended, 0, 0, packError(error))
    this.#ended = true
  }

  record(kind: number, id: number, extra: number, label: Recipients, record: Uint8Array): void {
    if (kind === Up.put || kind === Up.post) return this.#send(kind === Up.put, id, extra === 1, label, record)
    this.rest()
    if (kind === Up.get) this.#get(id, label as string[] | undefined, extra)
    else if (kind === Up.cancel) (this.#gets.get(id) ?? this.#puts.get(id))?.abort(CANCELLED)
    else if (kind === Up.skipped) this.#port.skipped(unpackError(record.subarray(HEADER)) as NetQueueError)
    else if (kind === Up.writable) this.#reply(id, this.#port.writable(this.#forgetCongestion()))
    else if (kind === Up.flush) this.#reply(id, this.#flush())
    else {
      this.#deliveries.recall()
      this.#records.send(Down.done, id, 1)
    }
  }

  rest(): void {
    this.#noteCongestion()
    Atomics.store(this.#state, State.drained, this.#drained)
  }

  closed(): void {
    for (const controller of this.#gets.values()) controller.abort(CANCELLED)
    this.#deliveries.close()
    this.#gone()
  }

  /** A post is made as a put, so that its loss fails this thread's flush and not whichever comes next. */
  #send(put: boolean, id: number, cancellable: boolean, to: Recipients, record: Uint8Array): void {
    const controller = cancellable ? new AbortController() : undefined
    if (controller) this.#puts.set(id, controller)
    if (!put && (!this.#posted || this.#posted.to !== to)) {
      this.#noteCongestion()
      this.#posted = { to }
    }
    const promise = this.#port.put(record.subarray(HEADER), to, controller?.signal)
    this.#drained = (this.#drained + costOf(record.length - HEADER)) | 0
    const run = this.#run
    if (run?.promise !== promise) this.#track({ promise, first: id, count: put ? 1 : 0 })
    else if (put && run.count > 0 && id === ((run.first + run.count) | 0)) run.count++
    else if (put || run.count > 0) this.#track({ promise, first: id, count: put ? 1 : 0 })
  }

  #track(run: Run): void {
    this.#run = run
    this.#unsettled.add(run)
    const settle = (error: unknown): void => {
      this.#unsettled.delete(run)
      if (this.#run === run) this.#run = undefined
      if (error && error === this.#port.core.status.refusal) this.ended(error as NetQueueError)
      if (run.count === 0) return void (this.#lost ??= error)
      this.#puts.delete(run.first)
      this.#settle(run.first, run.count, error)
    }
    // Its own `then` would mark a post's promise as watched, and the communicator would not warn of a loss.
    const { then } = run.count === 0 ? Promise.prototype : run.promise
    then.call(run.promise, settle, settle)
  }

  async #flush(): Promise<void> {
    const earlier = this.#lost
    this.#lost = undefined
    this.#forgetCongestion()
    const outcomes = await Promise.allSettled(Array.from(this.#unsettled, ({ promise }) => promise))
    const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason as unknown] : []))
    if (errors.includes(this.#lost)) this.#lost = undefined
    const error = earlier ?? errors.find((reason) => reason !== CANCELLED) ?? this.#port.core.status.failure
    if (error) throw error
  }

  #noteCongestion(): void {
    if (!this.#posted) return
    for (const outbox of this.#port.congested(this.#posted.to)) this.#congested.add(outbox)
    for (const outbox of this.#congested) if (!outbox.congested) this.#congested.delete(outbox)
    this.#posted = undefined
    Atomics.store(this.#state, State.congested, this.#congested.size > 0 ? 1 : 0)
  }

  #forgetCongestion(): Outbox[] {
    const outboxes = [...this.#congested]
    this.#congested.clear()
    Atomics.store(this.#state, State.congested, 0)
    return outboxes
  }

  #get(id: number, from: readonly string[] | undefined, ahead: number): void {
    if (!this.#records.open) return
    // What was sent ahead comes before anything that this call could get.
    this.#deliveries.recall()
    const controller = new AbortController()
    this.#gets.set(id, controller)
    this.#port
      .getMany(1, from, controller.signal)
      .then(([message]) => {
        if (this.#records.open) this.#deliveries.answer(id, message, this.#gets.size === 1 ? ahead : 0)
        else this.#port.unget([message])
        this.#gets.delete(id)
      })
      .catch((error: unknown) => {
        this.#gets.delete(id)
        this.#settle(id, 1, error)
      })
  }

  #reply(id: number, promise: Promise<void>): void {
    const settle = (error: unknown): void => this.#settle(id, 1, error)
    promise.then(settle, settle)
  }

  #settle(first: number, count: number, error: unknown): void {
    if (error === undefined) this.#records.send(Down.done, first, count)
    else if (error === CANCELLED) this.#records.send(Down.cancelled, first, count)
    else this.#records.send(Down.failed, first, count, packError(error))
  }
}
