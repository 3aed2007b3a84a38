import { NetQueueError } from '../base/errors.ts'
import type { EncodedPort } from '../queue/encoded-port.ts'
import type { Recipients } from '../queue/peers.ts'
import { Deliveries } from './deliveries.ts'
import { pack, packError, unpack, unpackError } from './packing.ts'
import { HEADER, type Receiver, RecordPort } from './record-port.ts'
import { costOf, Down, type Hello, State, Up } from './records.ts'

const CANCELLED = Symbol('cancelled')

/** Consecutive puts that share a promise, or posts, whose `count` is 0. */
interface Run {
  readonly promise: Promise<void>
  readonly first: number
  count: number
}

/** A flush that has been called, or the next one. It answers for what was sent since the one before it. */
interface Flush {
  /** Its unsettled runs, the flush before it, and its own call until that is made. */
  waiting: number
  error?: unknown
  call?: { readonly id: number; readonly next: Flush }
}

/** Makes one attached thread's calls, on the communicator's own thread. */
export class WorkerProxy implements Receiver {
  readonly #port: EncodedPort
  readonly #state: Int32Array
  readonly #records: RecordPort
  readonly #deliveries: Deliveries
  readonly #gone: () => void
  /** The gets that wait, and the other calls that can be cancelled, by their id. */
  readonly #gets = new Map<number, AbortController>()
  readonly #others = new Map<number, AbortController>()
  /** The peers that the thread has been told have no room. */
  readonly #full = new Set<string>()
  #run: Run | undefined
  #flush: Flush = { waiting: 1 }
  /** The recipients of the latest messages, until their room has been looked at. */
  #addressed: { to: Recipients } | undefined
  #takenCost = 0
  #ended = false
  #iterating = false

  constructor(port: EncodedPort, hello: Hello, gone: () => void) {
    this.#port = port
    this.#state = hello.state
    this.#gone = gone
    this.#records = new RecordPort(hello.down, hello.up, hello.port, this)
    this.#deliveries = new Deliveries(port, this.#records, hello.state)
    Atomics.store(hello.state, State.accepted, 1)
  }

  /** Whether a message may still come back to the queue from here. */
  get reading(): boolean {
    return this.#gets.size + this.#deliveries.count > 0
  }

  /** Takes in all that the thread has sent so far. */
  catchUp(): void {
    this.#records.catchUp(Atomics.load(this.#state, State.sent))
  }

  /** Tells the thread that nothing more can be sent. */
  ended(error: unknown): void {
    if (!this.#ended) this.#records.send(Down.ended, 0, 0, packError(error))
    this.#ended = true
  }

  /** Tells the thread that nothing more can be read, upon which it closes the connection. */
  drained(): void {
    this.#records.send(Down.drained)
  }

  record(kind: number, id: number, extra: number, label: Recipients, record: Uint8Array): void {
    const payload = record.subarray(HEADER)
    if (kind === Up.put || kind === Up.post) return this.#send(kind === Up.put, id, extra === 1, label, payload)
    this.paused()
    switch (kind) {
      case Up.get:
        return void this.#get(id, false, label as string[] | undefined, 0)
      case Up.next:
        return void this.#next(id, extra)
      case Up.taken:
        return this.#deliveries.taken(id)
      case Up.recall:
        return this.#recall(id, unpack(payload))
      case Up.writable:
        return this.#writable(id, label)
      case Up.flush:
        return this.#beginFlush(id)
      case Up.cancel:
        return (this.#gets.get(id) ?? this.#others.get(id))?.abort(CANCELLED)
      case Up.skipped:
        return this.#port.skipped(unpackError(payload) as NetQueueError)
      case Up.undefinedRecipient:
        return this.#port.undefinedRecipient()
    }
  }

  paused(): void {
    this.#checkRoom()
    Atomics.store(this.#state, State.takenCost, this.#takenCost)
  }

  closed(): void {
    for (const controller of this.#gets.values()) controller.abort(CANCELLED)
    this.#gets.clear()
    this.#setIterating(false)
    this.#deliveries.close()
    this.#gone()
  }

  /** A post is made as a put, so that its loss fails this thread's flush and not whichever comes next. */
  #send(put: boolean, id: number, cancellable: boolean, to: Recipients, payload: Uint8Array): void {
    if (!this.#addressed || this.#addressed.to !== to) {
      this.#checkRoom()
      this.#addressed = { to }
    }
    const promise = this.#port.put(payload, to, cancellable ? cancellation(this.#others, id) : undefined)
    this.#takenCost = (this.#takenCost + costOf(payload.length)) | 0
    const run = this.#run
    const joins =
      run?.promise === promise && (put ? run.count > 0 && id === ((run.first + run.count) | 0) : run.count === 0)
    if (!joins) this.#track({ promise, first: id, count: put ? 1 : 0 })
    else if (put) run.count++
  }

  #track(run: Run): void {
    const flush = this.#flush
    flush.waiting++
    this.#run = run
    const settle = (error: unknown): void => {
      if (this.#run === run) this.#run = undefined
      if (error && error === this.#port.core.status.refusal) this.ended(error)
      if (run.count > 0) this.#reply(run.first, run.count, error)
      // A put's own promise tells of its loss, so that fails only a flush that already waits.
      if (error instanceof NetQueueError && (run.count === 0 || flush.call)) flush.error ??= error
      this.#advance(flush)
    }
    // Its own `then` would mark a post's promise as watched, and the communicator would not warn of a loss.
    const { then } = run.count === 0 ? Promise.prototype : run.promise
    then.call(run.promise, settle, settle)
  }

  #beginFlush(id: number): void {
    const flush = this.#flush
    flush.call = { id, next: (this.#flush = { waiting: 2 }) }
    this.#run = undefined
    this.#advance(flush)
  }

  /** Counts one thing that `flush` waited for, and replies to the flushes that are then complete. */
  #advance(flush: Flush): void {
    for (; --flush.waiting === 0 && flush.call; flush = flush.call.next) {
      const { id, next } = flush.call
      const error = flush.error ?? this.#port.core.status.failure
      this.#records.send(Down.flushed, id, 0, error ? packError(error) : [])
      if (next.call) next.error ??= error
    }
  }

  #checkRoom(): void {
    if (!this.#addressed) return
    const outboxes = this.#port.congested(this.#addressed.to)
    this.#addressed = undefined
    for (const outbox of outboxes) {
      const { peer } = outbox.owner
      if (this.#full.has(peer)) continue
      this.#full.add(peer)
      this.#announce(Down.full, peer)
      const room = (): void => {
        this.#full.delete(peer)
        this.#announce(Down.room, peer)
      }
      this.#port.writable([outbox]).then(room, room)
    }
  }

  #announce(kind: number, peer: string): void {
    this.#records.label(peer)
    this.#records.send(kind)
    Atomics.store(this.#state, State.urgent, this.#records.sent)
  }

  #writable(id: number, to: Recipients): void {
    const reply = (error: unknown): void => this.#reply(id, 1, error)
    this.#port.writable(this.#port.congested(to), cancellation(this.#others, id)).then(reply, reply)
  }

  async #get(id: number, skip: boolean, from: readonly string[] | undefined, ahead: number): Promise<void> {
    if (!this.#records.open) return
    // What was sent ahead comes before anything that this call could get.
    this.#deliveries.recall()
    try {
      // At once if it can be, so that a recall right behind this call finds the answer.
      let message = this.#gets.size === 0 ? this.#port.tryGet(skip, from) : undefined
      if (!message) {
        message = await this.#port.get(skip, from, cancellation(this.#gets, id))
        if (!this.#gets.delete(id)) return this.#port.unget([message])
      }
      this.#deliveries.answer(id, message, this.#gets.size === 0 ? ahead : 0)
    } catch (error) {
      this.#gets.delete(id)
      this.#reply(id, 1, error)
    }
  }

  /** A drain waits while a loop is between two steps. */
  async #next(id: number, ahead: number): Promise<void> {
    const { readers } = this.#port
    this.#setIterating(true)
    readers.steps++
    readers.waiting++
    await this.#get(id, true, undefined, ahead)
    readers.waiting--
  }

  #setIterating(iterating: boolean): void {
    this.#port.readers.iterators += Number(iterating) - Number(this.#iterating)
    this.#iterating = iterating
  }

  #recall(id: number, gets: readonly number[]): void {
    this.#setIterating(false)
    for (const get of gets) {
      this.#gets.get(get)?.abort(CANCELLED)
      this.#gets.delete(get)
    }
    this.#deliveries.recall(gets)
    this.#reply(id, 1, undefined)
  }

  #reply(first: number, count: number, error: unknown): void {
    this.#others.delete(first)
    if (error === undefined) return this.#records.send(Down.done, first, count)
    const { cause, sent, withdrawn } = error as Error & { sent?: string[]; withdrawn?: string[] }
    if (error !== CANCELLED && cause !== CANCELLED) this.#records.send(Down.failed, first, count, packError(error))
    else this.#records.send(Down.cancelled, first, count, sent && pack([sent, withdrawn]))
  }
}

function cancellation(calls: Map<number, AbortController>, id: number): AbortSignal {
  const controller = new AbortController()
  calls.set(id, controller)
  return controller.signal
}
