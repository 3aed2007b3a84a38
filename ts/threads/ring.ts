import { isUint8Array } from 'node:util/types'
import { NetQueueError } from '../base/errors.ts'
import { checkInteger, checkTimeout, show } from './arguments.ts'
import { WaitSignal } from './wait-signal.ts'
import { RingEnd } from './ring-end.ts'
import { allocate, checkHandle, type RingHandle, type RingOptions } from './ring-handle.ts'
import { CELL, CLOSED, CLOSED_BIT, DONE, READABLE, STAMPS, TAIL, WAIT, WRITABLE } from './ring-layout.ts'
import { WaitingLine } from './waiting-line.ts'

export type { RingHandle, RingOptions }

/** A blocked pop looks again after this long. A blocked push lets several pops go by, as it delays no message. */
const POP_PAUSE_MS = 0.00025

/**
 * A bounded queue of byte messages between threads, in shared memory. Each message is popped once, and each thread's
 * messages are popped in the order in which it pushed them.
 *
 * Every call fails with a {@link NetQueueError}: `CLOSED` for a push after {@link Ring.close} and for a pop once the
 * ring is drained too, `TOO_LARGE` for a message longer than the ring, `PROTOCOL` if its memory was overwritten.
 *
 * @example
 * ```ts
 * const ring = new Ring({ bytes: 65536, mode: 'spsc' })
 * new Worker('./worker.js', { workerData: ring.handle })
 * await ring.push(Buffer.from('hello'))
 *
 * // worker.js
 * const message = Ring.from(workerData).popSync()
 * ```
 */
export class Ring {
  /** Gives other threads access, through {@link Ring.from}. */
  readonly handle: RingHandle
  readonly #bytes: number
  readonly #control: Int32Array
  readonly #end: RingEnd
  readonly #readable: WaitSignal
  readonly #writable: WaitSignal
  readonly #pops: WaitingLine
  readonly #pushes: WaitingLine

  /** Makes an empty ring. */
  constructor(options?: RingOptions)
  /** @internal Opens a handle that is known to be good. */
  constructor(options: undefined, handle: RingHandle)
  constructor(options: RingOptions = {}, handle = allocate(options)) {
    this.handle = handle
    this.#bytes = handle.bytes
    this.#control = new Int32Array(handle.buffer, 0, STAMPS)
    this.#end = new RingEnd(handle)
    this.#readable = new WaitSignal(this.#control, READABLE, POP_PAUSE_MS)
    this.#writable = new WaitSignal(this.#control, WRITABLE, Math.min(handle.bytes / CELL, 32) * POP_PAUSE_MS)
    this.#pops = new WaitingLine(this.#readable)
    this.#pushes = new WaitingLine(this.#writable)
  }

  /** Opens the ring that `handle` came from. Throws a `TypeError` for anything else. */
  static from(handle: RingHandle): Ring {
    return new Ring(undefined, checkHandle(handle))
  }

  /** Copies `bytes` into the ring. Returns false if there is no room. */
  tryPush(bytes: Uint8Array): boolean {
    this.#check(bytes)
    const status = this.#end.push(bytes)
    if (status === WAIT) return false
    if (status !== DONE) throw failure(status)
    this.#readable.notify()
    return true
  }

  /**
   * The oldest message, or undefined if there is none. It is a copy that never changes. Like a small `Buffer`, a
   * message of up to 32 KiB shares its `ArrayBuffer` with others of this ring.
   */
  tryPop(): Uint8Array | undefined {
    const outcome = this.#end.pop()
    if (typeof outcome === 'number') {
      if (outcome === WAIT) return undefined
      throw failure(outcome)
    }
    this.#writable.notify()
    return outcome
  }

  /**
   * Waits for room without blocking the thread, and keeps it alive meanwhile. Overlapping calls push in order. Leave
   * `bytes` unchanged until it settles. An aborted call pushes nothing and rejects with the signal's reason.
   */
  async push(bytes: Uint8Array, options?: { signal?: AbortSignal }): Promise<void> {
    this.#check(bytes)
    options?.signal?.throwIfAborted()
    if (this.#pushes.clear && this.tryPush(bytes)) return
    const { length } = bytes
    const attempt = (): true | undefined => {
      checkUnchanged(bytes, length)
      return this.tryPush(bytes) || undefined
    }
    await this.#pushes.join(attempt, options?.signal)
  }

  /**
   * Waits for a message without blocking the thread, and keeps it alive meanwhile. Overlapping calls are served in
   * order. An aborted call consumes nothing and rejects with the signal's reason.
   */
  async pop(options?: { signal?: AbortSignal }): Promise<Uint8Array> {
    options?.signal?.throwIfAborted()
    return (this.#pops.clear && this.tryPop()) || this.#pops.join(() => this.tryPop(), options?.signal)
  }

  /** Blocks the thread until there is room. Returns false after `timeout` milliseconds. Default: no limit. */
  pushSync(bytes: Uint8Array, timeout = Infinity): boolean {
    checkTimeout(timeout)
    return this.tryPush(bytes) || (this.#writable.block(() => this.tryPush(bytes) || undefined, timeout) ?? false)
  }

  /** Blocks the thread until there is a message. Returns undefined after `timeout` milliseconds. Default: no limit. */
  popSync(timeout = Infinity): Uint8Array | undefined {
    checkTimeout(timeout)
    return this.tryPop() ?? this.#readable.block(() => this.tryPop(), timeout)
  }

  /** Copies as many of the first messages as fit, and returns how many. If any is invalid, none goes in. */
  tryPushMany(messages: readonly Uint8Array[]): number {
    this.#checkAll(messages)
    return this.#pushFrom(messages, 0)
  }

  /** The oldest messages, up to `max`, or none. They are copies, as those of {@link tryPop} are. Default: all. */
  tryPopMany(max = Infinity): Uint8Array[] {
    checkMax(max)
    return this.#popUpTo(max) ?? []
  }

  /**
   * As {@link push}, and resolves with their number once all are in. They may be more than the ring holds. If it is
   * aborted or fails after the first has gone in, the error has that cause's `name` and `code`, and says in `pushed`
   * how many did.
   */
  async pushMany(messages: readonly Uint8Array[], options?: { signal?: AbortSignal }): Promise<number> {
    this.#checkAll(messages)
    options?.signal?.throwIfAborted()
    let pushed = this.#pushes.clear ? this.#pushFrom(messages, 0) : 0
    if (pushed === messages.length) return pushed
    // The caller may use its array again while this waits.
    const batch = messages.slice()
    const lengths = batch.map(({ length }) => length)
    const attempt = (): number | undefined => {
      const end = Math.min(batch.length, pushed + this.#bytes / CELL)
      for (let index = pushed; index < end; index++) checkUnchanged(batch[index], lengths[index])
      pushed += this.#pushFrom(batch, pushed)
      return pushed === batch.length ? pushed : undefined
    }
    try {
      return await this.#pushes.join(attempt, options?.signal)
    } catch (error) {
      throw cutShort(error, pushed)
    }
  }

  /** As {@link pop}: waits for one message, and returns all that are there, up to `max`. */
  async popMany(max = Infinity, options?: { signal?: AbortSignal }): Promise<Uint8Array[]> {
    checkMax(max)
    options?.signal?.throwIfAborted()
    return (this.#pops.clear && this.#popUpTo(max)) || this.#pops.join(() => this.#popUpTo(max), options?.signal)
  }

  /**
   * Blocks the thread until all are in, or for `timeout` milliseconds, and returns how many went in. It fails as
   * {@link pushMany} does.
   */
  pushManySync(messages: readonly Uint8Array[], timeout = Infinity): number {
    checkTimeout(timeout)
    let pushed = this.tryPushMany(messages)
    const attempt = (): true | undefined =>
      (pushed += this.#pushFrom(messages, pushed)) === messages.length || undefined
    try {
      if (pushed < messages.length) this.#writable.block(attempt, timeout)
      return pushed
    } catch (error) {
      throw cutShort(error, pushed)
    }
  }

  /** Blocks the thread until there is a message, and returns up to `max`, or none after `timeout` milliseconds. */
  popManySync(max = Infinity, timeout = Infinity): Uint8Array[] {
    checkMax(max)
    checkTimeout(timeout)
    return this.#popUpTo(max) ?? this.#readable.block(() => this.#popUpTo(max), timeout) ?? []
  }

  /** Closes the ring for every thread and wakes those that wait. What it holds can still be popped. Idempotent. */
  close(): void {
    Atomics.or(this.#control, TAIL, CLOSED_BIT)
    this.#readable.notify()
    this.#writable.notify()
  }

  #pushFrom(messages: readonly Uint8Array[], first: number): number {
    if (first === messages.length) return 0
    const outcome = this.#end.pushMany(messages, first)
    if (outcome === WAIT) return 0
    if (outcome < 0) throw failure(outcome)
    this.#readable.notify()
    return outcome
  }

  #popUpTo(max: number): Uint8Array[] | undefined {
    const outcome = this.#end.popMany(max)
    if (outcome === WAIT) return undefined
    if (typeof outcome === 'number') throw failure(outcome)
    this.#writable.notify()
    return outcome
  }

  #checkAll(messages: readonly Uint8Array[]): void {
    if (!Array.isArray(messages)) throw new TypeError(`messages must be an array of Uint8Arrays, got ${show(messages)}`)
    for (let index = 0; index < messages.length; index++) this.#check(messages[index])
  }

  #check(bytes: Uint8Array): void {
    if (!(bytes instanceof Uint8Array) && !isUint8Array(bytes)) {
      throw new TypeError(`bytes must be a Uint8Array, got ${show(bytes)}`)
    }
    if (bytes.length > this.#bytes) {
      const text = `a message of ${bytes.length} bytes does not fit a ring of ${this.#bytes}; raise the ring's bytes`
      throw new NetQueueError('TOO_LARGE', text)
    }
  }
}

function checkMax(max: number): void {
  if (max !== Infinity) checkInteger('max', max, 1, Number.MAX_SAFE_INTEGER)
}

function checkUnchanged(bytes: Uint8Array, length: number): void {
  if (bytes.length !== length)
    throw new TypeError("a message's buffer was detached or resized while it waited for room")
}

/** The error of a batch of which `pushed` messages went in. */
function cutShort(cause: unknown, pushed: number): unknown {
  if (pushed === 0) return cause
  const text = `only the first ${pushed} messages were pushed`
  if (cause instanceof NetQueueError) {
    return Object.assign(new NetQueueError(cause.code, `${cause.message}; ${text}`, { cause }), { pushed })
  }
  return Object.assign(new Error(text, { cause }), { name: cause instanceof Error ? cause.name : 'AbortError', pushed })
}

function failure(status: number): NetQueueError {
  if (status === CLOSED) return new NetQueueError('CLOSED', 'the ring is closed')
  const text = "the ring's memory was overwritten, or two threads pushed at once to an 'spsc' ring; make a new ring"
  return new NetQueueError('PROTOCOL', text)
}
