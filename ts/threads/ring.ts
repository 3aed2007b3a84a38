import { isSharedArrayBuffer, isUint8Array } from 'node:util/types'
import { NetQueueError } from '../base/errors.ts'
import { checkInteger, checkOptions, checkTimeout, show } from './arguments.ts'
import { WaitSignal } from './wait-signal.ts'
import { NativeEnd, pushesFasterNatively } from './native-end.ts'
import type { RingEngine } from './native-end.ts'
import { TsEnd } from './ring-end.ts'
import {
  CELL,
  CLOSED,
  CLOSED_BIT,
  DONE,
  MAX_BYTES,
  READABLE,
  STAMPS,
  TAIL,
  WAIT,
  WRITABLE,
  controlBytes,
} from './ring-layout.ts'
import type { End } from './ring-layout.ts'
import { WaitingLine } from './waiting-line.ts'

/** Settings of a {@link Ring}. An invalid or unknown one throws a `TypeError` or `RangeError` that names it. */
export interface RingOptions {
  /**
   * The capacity, from 64 to 2^30, rounded up to a power of two. It is also the longest message. Each message takes
   * its length rounded up to a multiple of 64, and at least 64. Default: 1 MiB.
   */
  bytes?: number
  /**
   * `'spsc'` allows one pushing and one popping thread at a time, `'mpmc'` any number of each. A worker that is
   * terminated inside a push can stall an `'mpmc'` ring until it is closed. Default: `'mpmc'`.
   */
  mode?: 'spsc' | 'mpmc'
}

/** What {@link Ring.from} needs. Pass it to a worker as `workerData` or by `postMessage`, with no transfer list. */
export interface RingHandle {
  /** Names the memory layout, so that a release with another one refuses the handle. */
  readonly kind: 'net-queue.ring.1'
  /** The capacity, after rounding. */
  readonly bytes: number
  /** As in {@link RingOptions.mode}. */
  readonly mode: 'spsc' | 'mpmc'
  /** The ring's memory. Writing to it damages the ring. */
  readonly buffer: SharedArrayBuffer
}

const KIND = 'net-queue.ring.1'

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
  readonly #end: End
  /** Takes the pushes that Rust does faster. Undefined until there is one. */
  #longEnd: End | undefined
  readonly #readable: WaitSignal
  readonly #writable: WaitSignal
  readonly #pops: WaitingLine<Uint8Array>
  readonly #pushes: WaitingLine<true>

  /** Makes an empty ring. */
  constructor(options?: RingOptions)
  /** @internal Opens a handle that is known to be good. */
  constructor(options: undefined, handle: RingHandle, engine: RingEngine)
  constructor(options: RingOptions = {}, handle = allocate(options), engine: RingEngine = 'auto') {
    this.handle = handle
    this.#bytes = handle.bytes
    this.#control = new Int32Array(handle.buffer, 0, STAMPS)
    this.#end = engine === 'native' ? new NativeEnd(handle) : new TsEnd(handle)
    if (engine !== 'auto') this.#longEnd = this.#end
    this.#readable = new WaitSignal(this.#control, READABLE, POP_PAUSE_MS)
    this.#writable = new WaitSignal(this.#control, WRITABLE, Math.min(handle.bytes / CELL, 32) * POP_PAUSE_MS)
    this.#pops = new WaitingLine(this.#readable)
    this.#pushes = new WaitingLine(this.#writable)
  }

  /** Opens the ring that `handle` came from. Throws a `TypeError` for anything else. */
  static from(handle: RingHandle): Ring {
    return new Ring(undefined, checkHandle(handle), 'auto')
  }

  /** Copies `bytes` into the ring. Returns false if there is no room. */
  tryPush(bytes: Uint8Array): boolean {
    this.#check(bytes)
    const end = pushesFasterNatively(bytes) ? (this.#longEnd ??= NativeEnd.open(this.handle) ?? this.#end) : this.#end
    const status = end.push(bytes)
    if (status === WAIT) return false
    if (status !== DONE) throw failure(status)
    this.#readable.notify()
    return true
  }

  /**
   * The oldest message, or undefined if there is none. It is a copy that never changes. Like a small `Buffer`, a
   * message under 32 KiB shares its `ArrayBuffer` with others.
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
    await this.#pushes.join(() => this.tryPush(bytes) || undefined, options?.signal)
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
    return this.tryPush(bytes) || this.#blockPush(bytes, timeout)
  }

  /** Blocks the thread until there is a message. Returns undefined after `timeout` milliseconds. Default: no limit. */
  popSync(timeout = Infinity): Uint8Array | undefined {
    checkTimeout(timeout)
    return this.tryPop() ?? this.#blockPop(timeout)
  }

  /** Closes the ring for every thread and wakes those that wait. What it holds can still be popped. Idempotent. */
  close(): void {
    Atomics.or(this.#control, TAIL, CLOSED_BIT)
    this.#readable.notify()
    this.#writable.notify()
  }

  // The closures have methods of their own so that the calls that need not wait allocate nothing for them.
  #blockPush(bytes: Uint8Array, timeout: number): boolean {
    return this.#writable.block(() => this.tryPush(bytes) || undefined, timeout) ?? false
  }

  #blockPop(timeout: number): Uint8Array | undefined {
    return this.#readable.block(() => this.tryPop(), timeout)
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

function checkHandle(handle: RingHandle): RingHandle {
  const { kind, bytes, mode, buffer } = (handle ?? {}) as Partial<RingHandle>
  const sized = typeof bytes === 'number' && bytes >= CELL && bytes <= MAX_BYTES && bytes === roundUp(bytes)
  const whole = sized && isSharedArrayBuffer(buffer) && buffer.byteLength === controlBytes(bytes) + bytes
  if (kind !== KIND || !whole || (mode !== 'spsc' && mode !== 'mpmc')) {
    throw new TypeError(`handle must be the handle of a Ring, got ${show(handle)}`)
  }
  return Object.freeze({ kind, bytes, mode, buffer })
}

function allocate(options: RingOptions): RingHandle {
  checkOptions(options, ['bytes', 'mode'])
  const { bytes = 2 ** 20, mode = 'mpmc' } = options
  checkInteger('bytes', bytes, CELL, MAX_BYTES)
  if (mode !== 'spsc' && mode !== 'mpmc') throw new TypeError(`mode must be 'spsc' or 'mpmc', got ${show(mode)}`)
  const capacity = roundUp(bytes)
  const buffer = new SharedArrayBuffer(controlBytes(capacity) + capacity)
  return Object.freeze({ kind: KIND, bytes: capacity, mode, buffer })
}

function roundUp(bytes: number): number {
  return 1 << (32 - Math.clz32(bytes - 1))
}

function failure(status: number): NetQueueError {
  if (status === CLOSED) return new NetQueueError('CLOSED', 'the ring is closed')
  const text = "the ring's memory was overwritten, or two threads pushed at once to an 'spsc' ring; make a new ring"
  return new NetQueueError('PROTOCOL', text)
}
