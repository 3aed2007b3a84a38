import { MessageChannel, postMessageToThread, threadId } from 'node:worker_threads'
import { onAbort } from '../base/abort.ts'
import { systemClock } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import type { SharedHandle } from '../queue/encoded-port.ts'
import { partlyWithdrawn } from '../queue/fan-out.ts'
import { Losses } from '../queue/losses.ts'
import type { Recipients } from '../queue/peers.ts'
import { totalLength } from '../wire/frame.ts'
import { Backpressure } from './backpressure.ts'
import { pack, packError, unpack, unpackError } from './packing.ts'
import { HEADER, type Receiver, RecordPort } from './record-port.ts'
import { COST_UNIT, costOf, Down, HELLO_KIND, type Hello, State, Up } from './records.ts'
import { allocate } from './ring-handle.ts'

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
  readonly kind: number
  readonly signal: AbortSignal | undefined
  readonly unwatch: (() => void) | undefined
}

const attachments = new Map<string, Attachment>()
const unreachable = new FinalizationRegistry((forget: () => void) => forget())

/** This thread's end of its connection to a communicator. There is one, however often it attaches. It deals in bytes. */
export class Attachment implements Receiver {
  readonly losses = new Losses(systemClock)
  /** Why nothing more can be sent. */
  refusal: Error | undefined
  readonly #id: string
  readonly #records: RecordPort
  readonly #state = new Int32Array(new SharedArrayBuffer(State.length * 4))
  readonly #calls = new Map<number, Call>()
  readonly #ahead = new Fifo<Delivery>()
  readonly #backpressure = new Backpressure()
  /** Costs of puts and posts that the owner has yet to take: where `post` returns false, and where they fail. */
  readonly #highWater: number
  readonly #limit: number
  #cost = 0
  #nextId = 0
  /** Gets and recalls in progress, and the `Attached` objects that are not yet garbage. */
  #reads = 0
  #users = 0
  /** `leaving` waits for the last flush. `broken` is an end that was not agreed, with which every call fails. */
  #phase: 'greeting' | 'open' | 'leaving' | 'left' | 'broken' = 'greeting'
  #lastFlush: number | undefined
  /** The first post refused on this side since the last flush, and the failure of a flush that nobody waited for. */
  #refused: NetQueueError | undefined
  #unheard: Error | undefined

  /** The connection for `user`. Once the communicator has ended, it lasts no longer than its users do. */
  static of(handle: SharedHandle, user: object): Attachment {
    const attachment = attachments.get(handle.id) ?? new Attachment(handle)
    attachments.set(handle.id, attachment)
    attachment.#users++
    unreachable.register(user, () => --attachment.#users === 0 && attachment.refusal && attachment.#leave())
    return attachment
  }

  private constructor({ id, thread, sendBytes }: SharedHandle) {
    const [up, down] = [0, 1].map(() => allocate({ bytes: RING_BYTES, mode: 'spsc' }))
    const { port1, port2 } = new MessageChannel()
    this.#id = id
    this.#limit = Math.min(sendBytes / COST_UNIT, 2 ** 30)
    // Small enough that many threads that heed it cannot together overflow a peer's queue.
    this.#highWater = Math.min(RING_BYTES / 2 / COST_UNIT, this.#limit / 64)
    this.#records = new RecordPort(up, down, port1, this)
    this.#updateHold()
    const greeted = (): void => this.#greeted()
    greet(thread, { kind: HELLO_KIND, id, up, down, port: port2, state: this.#state }).then(greeted, greeted)
  }

  /** Hands a message over: a put if there is a caller, else a post. Returns whether there is room for more. */
  send(chunks: readonly Uint8Array[], to: Recipients, caller?: Caller, signal?: AbortSignal): boolean {
    const cost = costOf(totalLength(chunks))
    const waiting = (this.#cost - Atomics.load(this.#state, State.takenCost)) | 0
    if (waiting > 0 && waiting + cost > this.#limit) {
      const text = "the communicator's thread has yet to take connection.sendBytes of this thread's messages"
      throw new NetQueueError('QUEUE_FULL', `${text}; await writable() when post returns false`)
    }
    this.#records.label(to)
    if (caller) this.#call(Up.put, caller, signal, signal ? 1 : 0, chunks)
    else this.#send(Up.post, 0, 0, chunks)
    this.#cost = (this.#cost + cost) | 0
    this.#records.catchUp(Atomics.load(this.#state, State.urgent))
    return this.#backpressure.note(to) && waiting + cost < this.#highWater
  }

  /** Reports a post that `send` has refused. */
  lost(error: NetQueueError): void {
    this.#refused ??= error
    this.losses.warn(error, 'a posted message was lost')
  }

  writable(caller: Caller, signal: AbortSignal | undefined): void {
    this.#records.label(this.#backpressure.take())
    this.#call(Up.writable, caller, signal)
  }

  flush({ resolve, reject }: Caller, signal: AbortSignal | undefined): void {
    const refused = this.#refused
    this.#refused = undefined
    const caller: Caller = {
      resolve: () => (refused ? reject(refused) : resolve()),
      reject: (error) => reject(refused ?? error),
    }
    if (this.#phase !== 'left') return void this.#call(Up.flush, caller, signal)
    this.#flushed(caller, (this.refusal as NetQueueError).code === 'CLOSED' ? undefined : this.refusal)
  }

  get(caller: Caller, from: readonly string[] | undefined, signal: AbortSignal | undefined): void {
    this.#records.label(from)
    this.#call(Up.get, caller, signal)
  }

  /** An iterator's get, which lets the owner send up to `ahead` more. Returns its number, for {@link recall}. */
  next(caller: Caller, ahead: number): number {
    this.#records.label(undefined)
    return this.#call(Up.next, caller, undefined, ahead)
  }

  /** The next message, if it was sent ahead and has not been recalled. */
  take(): Delivery | undefined {
    // With a read on its way, these either follow its answer or are about to be recalled.
    for (let next; this.#reads === 0 && (next = this.#ahead.shift());) {
      if (Atomics.compareExchange(this.#state, State.cursor, next.id, (next.id + 1) | 0) === next.id) return next
    }
    return undefined
  }

  /** Resolves these gets with nothing, and gives back their answers and what was sent ahead. */
  recall(caller: Caller, gets: readonly number[]): void {
    const waiting = gets.filter((id) => this.#calls.has(id))
    this.#ahead.drain()
    this.#call(Up.recall, caller, undefined, 0, pack(waiting))
    for (const id of waiting) this.#finish(id)?.caller.resolve()
  }

  /** Makes the communicator warn that a message was skipped. */
  skipped(error: unknown): void {
    this.#send(Up.skipped, 0, 0, packError(error))
  }

  /** Makes the communicator warn of `to: undefined`. */
  undefinedRecipient(): void {
    this.#send(Up.undefinedRecipient)
  }

  record(kind: number, id: number, extra: number, label: Recipients, record: Uint8Array): void {
    const peer = label as string
    if (kind === Down.ahead) return this.#queueAhead({ id, peer, more: extra === 1, record })
    const payload = record.length > HEADER ? record.subarray(HEADER) : undefined
    switch (kind) {
      case Down.answer:
        // If the call is gone, a recall is on its way.
        if (this.#calls.has(id)) this.#send(Up.taken, id)
        return this.#finish(id)?.caller.resolve({ id, peer, more: extra === 1, record })
      case Down.flushed:
        if (id === this.#lastFlush) this.#phase = 'left'
        this.#flushed(this.#finish(id)?.caller, payload && unpackError(payload))
        return this.#updateHold()
      case Down.full:
        return void this.#backpressure.full.add(peer)
      case Down.room:
        return void this.#backpressure.full.delete(peer)
      case Down.ended:
        this.refusal ??= unpackError(payload as Uint8Array)
        return this.#users === 0 ? this.#leave() : undefined
      case Down.drained:
        return this.#leave()
      case Down.cancelled: {
        const call = this.#finish(id)
        const reason: unknown = call?.signal?.reason
        return call?.caller.reject(payload ? partlyWithdrawn(reason, ...unpack<[string[], string[]]>(payload)) : reason)
      }
    }
    const error = payload && unpackError(payload)
    for (let index = 0; index < extra; index++) {
      const call = this.#finish((id + index) | 0)
      if (error) call?.caller.reject(error)
      else call?.caller.resolve()
    }
  }

  closed(): void {
    // Until the hello is answered, that tells why.
    if (this.#phase !== 'greeting') this.#break("the communicator's thread has ended")
  }

  #greeted(): void {
    if (this.#phase === 'greeting') this.#phase = 'open'
    if (Atomics.load(this.#state, State.accepted) === 1) return this.#records.open ? this.#updateHold() : this.closed()
    this.#records.close()
    this.#break('the communicator has ended, or the handle comes from another process')
  }

  #call(kind: number, caller: Caller, signal?: AbortSignal, extra = 0, chunks?: readonly Uint8Array[]): number {
    const id = this.#nextId
    this.#nextId = (id + 1) | 0
    if (this.#phase === 'left' || this.#phase === 'broken') {
      caller.reject(this.refusal)
      return id
    }
    this.#send(kind, id, extra, chunks)
    if (isRead(kind)) this.#reads++
    this.#calls.set(id, { caller, kind, signal, unwatch: signal && onAbort(signal, () => this.#abort(id)) })
    if (this.#calls.size === 1) this.#updateHold()
    return id
  }

  /** Only the owner knows whether it is too late for a put or a get, so those settle with its reply. */
  #abort(id: number): void {
    const { kind, caller, signal } = this.#calls.get(id) as Call
    if (kind !== Up.flush) this.#send(Up.cancel, id)
    if (kind !== Up.flush && kind !== Up.writable) return
    this.#finish(id)
    caller.reject(signal?.reason)
  }

  #flushed(caller: Caller | undefined, failure: Error | undefined): void {
    const error = this.#unheard ?? failure
    this.#unheard = caller ? undefined : error
    if (error) caller?.reject(error)
    else caller?.resolve()
  }

  #queueAhead(delivery: Delivery): void {
    // Recalled ones would pile up in a thread whose gets overlap, as it never looks here.
    const cursor = Atomics.load(this.#state, State.cursor)
    while (this.#ahead.length > 0 && (((this.#ahead.at(0) as Delivery).id - cursor) | 0) < 0) this.#ahead.shift()
    this.#ahead.push(delivery)
  }

  #send(kind: number, id?: number, extra?: number, chunks?: readonly Uint8Array[]): void {
    this.#records.send(kind, id, extra, chunks)
    // A plain write: whatever makes the owner flush after this call also makes it see this.
    this.#state[State.sent] = this.#records.sent
  }

  #finish(id: number): Call | undefined {
    const call = this.#calls.get(id)
    if (!call) return undefined
    this.#calls.delete(id)
    if (isRead(call.kind)) this.#reads--
    call.unwatch?.()
    if (this.#calls.size === 0) this.#updateHold()
    return call
  }

  /** A call keeps the thread alive. So does the hello, which could be dropped if the thread ended first. */
  #updateHold(): void {
    if (this.#phase === 'left' && this.#calls.size === 0) this.#records.close()
    else this.#records.hold(this.#phase === 'greeting' || this.#calls.size > 0)
  }

  /** Frees both ends, once a last flush has fetched what a later one has to report. */
  #leave(): void {
    if (this.#phase !== 'open' && this.#phase !== 'greeting') return
    this.#phase = 'leaving'
    attachments.delete(this.#id)
    this.#send(Up.flush, (this.#lastFlush = this.#nextId++ | 0))
  }

  #break(reason: string): void {
    const failure = new ConnectionError('CLOSED', reason)
    if (attachments.get(this.#id) === this) attachments.delete(this.#id)
    if (this.#phase !== 'left') this.#phase = 'broken'
    if (this.#calls.size === 0 && this.#cost !== Atomics.load(this.#state, State.takenCost)) {
      this.losses.warn(failure, 'posted messages were lost')
    }
    this.refusal ??= failure
    for (const id of this.#calls.keys()) this.#finish(id)?.caller.reject(failure)
  }
}

function isRead(kind: number): boolean {
  return kind === Up.get || kind === Up.next || kind === Up.recall
}

/** Settles once the owner has seen the hello, or cannot. Nothing else in Node carries a port to a given thread. */
async function greet(thread: number, hello: Hello): Promise<void> {
  if (thread === threadId) process.emit('workerMessage', hello, threadId)
  else await postMessageToThread(thread, hello, [hello.port])
}
