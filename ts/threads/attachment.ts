import { MessageChannel, postMessageToThread, threadId } from 'node:worker_threads'
import { systemClock } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import { Losses } from '../queue/losses.ts'
import type { Recipients } from '../queue/peers.ts'
import { totalLength } from '../wire/frame.ts'
import { RecordPort, HEADER } from './record-port.ts'
import type { Receiver } from './record-port.ts'
import { COST_UNIT, Down, SHARED_KIND, State, Up, costOf, packError, unpackError } from './records.ts'
import type { Hello } from './records.ts'
import { Ring } from './ring.ts'
import type { SharedHandle } from '../queue/encoded-port.ts'

const RING_BYTES = 512 * 1024

/** A message that is still encoded; its bytes are `record` from `HEADER` on. */
export interface Delivery {
  readonly id: number
  readonly peer: string
  readonly more: boolean
  readonly record: Uint8Array
}

/** Somebody who waits for the owner's reply. */
export interface Caller {
  resolve(delivery?: Delivery): void
  reject(error: unknown): void
}

interface Call {
  readonly caller: Caller
  readonly get: boolean
  readonly signal: AbortSignal | undefined
  readonly cancel: (() => void) | undefined
}

const attachments = new Map<string, Attachment>()

/** This thread's end of its connection to a communicator. There is one, however often it attaches. It deals in bytes. */
export class Attachment implements Receiver {
  readonly losses = new Losses(systemClock)
  /** Why nothing more can be sent. */
  refusal: Error | undefined
  /** The first post that was refused on this side since the last flush. */
  lost: NetQueueError | undefined
  readonly #id: string
  readonly #records: RecordPort
  readonly #state = new Int32Array(new SharedArrayBuffer(State.length * 4))
  readonly #calls = new Map<number, Call>()
  readonly #ahead = new Fifo<Delivery>()
  /** Costs of puts and posts that the owner has yet to take: where `post` returns false, and where they fail. */
  readonly #highWater: number
  readonly #limit: number
  #cost = 0
  #nextId = 0
  #gets = 0
  #greeting = true
  /** Why no call can be made. */
  #failure: Error | undefined

  static of(handle: SharedHandle): Attachment {
    let attachment = attachments.get(handle.id)
    if (!attachment) attachments.set(handle.id, (attachment = new Attachment(handle)))
    return attachment
  }

  private constructor({ id, thread, sendBytes }: SharedHandle) {
    const [up, down] = [0, 1].map(() => new Ring({ bytes: RING_BYTES, mode: 'spsc' }).handle)
    const { port1, port2 } = new MessageChannel()
    this.#id = id
    this.#limit = Math.min(sendBytes / COST_UNIT, 2 ** 30)
    // Small enough that many threads that heed it cannot together overflow a peer's queue.
    this.#highWater = Math.min(RING_BYTES / 2 / COST_UNIT, this.#limit / 64)
    this.#records = new RecordPort(up, down, port1, this)
    // A hello that is still on its way when the thread ends may be dropped.
    this.#records.hold(true)
    const greeted = (): void => {
      this.#greeting = false
      if (Atomics.load(this.#state, State.accepted) === 1) return this.#hold()
      port1.close()
      this.#fail('the communicator has ended, or the handle comes from another process')
    }
    greet(thread, { kind: SHARED_KIND, id, up, down, port: port2, state: this.#state }).then(greeted, greeted)
  }

  /** Hands a message over: a put if there is a caller, else a post. Returns whether there is room for more. */
  send(chunks: readonly Uint8Array[], to: Recipients, caller?: Caller, signal?: AbortSignal): boolean {
    const cost = costOf(totalLength(chunks))
    const waiting = (this.#cost - Atomics.load(this.#state, State.drained)) | 0
    if (waiting > 0 && waiting + cost > this.#limit) {
      const text = "the communicator's thread has yet to take connection.sendBytes of this thread's messages"
      throw new NetQueueError('QUEUE_FULL', `${text}; await writable() when post returns false`)
    }
    this.#records.label(to)
    if (caller) this.call(Up.put, caller, signal, signal ? 1 : 0, chunks)
    else this.#send(Up.post, 0, 0, chunks)
    this.#cost = (this.#cost + cost) | 0
    return waiting + cost < this.#highWater && this.#state[State.congested] === 0
  }

  /** Asks for the next message, and lets the owner send up to `ahead` more. */
  get(from: readonly string[] | undefined, caller: Caller, signal: AbortSignal | undefined, ahead: number): void {
    this.#records.label(from)
    this.call(Up.get, caller, signal, ahead)
  }

  /** The next message, if it was sent ahead and has not been recalled. */
  take(): Delivery | undefined {
    // With a get on its way, these either follow its answer or are about to be recalled.
    for (let next; this.#gets === 0 && (next = this.#ahead.shift());) {
      if (Atomics.compareExchange(this.#state, State.cursor, next.id, (next.id + 1) | 0) === next.id) return next
    }
    return undefined
  }

  /** Gives back what was sent ahead. */
  recall(caller: Caller): void {
    if (this.#ahead.length === 0) return caller.resolve()
    this.#ahead.drain()
    this.call(Up.recall, caller)
  }

  /** Makes the communicator warn that a message was skipped. */
  skipped(error: unknown): void {
    this.#send(Up.skipped, 0, 0, packError(error))
  }

  call(kind: number, caller: Caller, signal?: AbortSignal, extra = 0, chunks?: readonly Uint8Array[]): void {
    if (this.#failure) return caller.reject(this.#failure)
    const id = this.#nextId
    this.#send(kind, id, extra, chunks)
    this.#nextId = (id + 1) | 0
    // Only the owner knows whether it is too late to cancel, so the call settles with its reply either way.
    const cancel = signal && (() => this.#send(Up.cancel, id, 0))
    if (cancel) signal.addEventListener('abort', cancel, { once: true })
    if (kind === Up.get) this.#gets++
    this.#calls.set(id, { caller, get: kind === Up.get, signal, cancel })
    if (this.#calls.size === 1) this.#hold()
  }

  record(kind: number, id: number, extra: number, label: Recipients, record: Uint8Array): void {
    if (kind === Down.ahead || kind === Down.answer) {
      const delivery = { id, peer: label as string, more: extra === 1, record }
      if (kind === Down.ahead) return this.#queueAhead(delivery)
      Atomics.add(this.#state, State.answered, 1)
      return this.#finish(id).caller.resolve(delivery)
    }
    const error = kind === Down.failed || kind === Down.ended ? unpackError(record.subarray(HEADER)) : undefined
    if (kind === Down.ended) this.refusal ??= error
    for (let i = 0; i < extra; i++) {
      const { caller, signal } = this.#finish((id + i) | 0)
      if (kind === Down.done) caller.resolve()
      else caller.reject(error ?? signal?.reason)
    }
  }

  closed(): void {
    this.#fail("the communicator's thread has ended")
  }

  #queueAhead(delivery: Delivery): void {
    // Recalled ones would pile up in a thread whose gets overlap, as it never looks here.
    const cursor = Atomics.load(this.#state, State.cursor)
    while (this.#ahead.length > 0 && (((this.#ahead.at(0) as Delivery).id - cursor) | 0) < 0) this.#ahead.shift()
    this.#ahead.push(delivery)
  }

  #send(kind: number, id: number, extra: number, chunks?: readonly Uint8Array[]): void {
    this.#records.send(kind, id, extra, chunks)
    // A plain write: whatever makes the owner flush after this call also makes it see this.
    this.#state[State.sent] = this.#records.sent
  }

  #finish(id: number): Call {
    const call = this.#calls.get(id) as Call
    this.#calls.delete(id)
    if (call.get) this.#gets--
    if (call.cancel) call.signal?.removeEventListener('abort', call.cancel)
    if (this.#calls.size === 0) this.#hold()
    return call
  }

  #hold(): void {
    this.#records.hold(this.#greeting || this.#calls.size > 0)
  }

  #fail(reason: string): void {
    if (this.#failure) return
    const failure = new ConnectionError('CLOSED', reason)
    this.#failure = failure
    this.refusal ??= failure
    attachments.delete(this.#id)
    if (this.#calls.size === 0 && this.#cost !== Atomics.load(this.#state, State.drained)) {
      this.losses.warn(failure, 'posted messages were lost')
    }
    for (const id of this.#calls.keys()) this.#finish(id).caller.reject(failure)
  }
}

/** Settles once the owner has seen the hello, or cannot. Nothing else in Node carries a port to a given thread. */
async function greet(thread: number, hello: Hello): Promise<void> {
  if (thread === threadId) process.emit('workerMessage', hello, threadId)
  else await postMessageToThread(thread, hello, [hello.port])
}
