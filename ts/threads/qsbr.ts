import { isSharedArrayBuffer } from 'node:util/types'
import { NetQueueError } from '../base/errors.ts'
import { checkInteger, checkOptions, show } from './arguments.ts'
import { NOBODY, QsbrMemory, variableBytes } from './qsbr-memory.ts'
import { SlotReader, type QsbrReader } from './qsbr-reader.ts'
import { blockUntil, pollUntil, type QsbrWaitOptions } from './qsbr-wait.ts'

/** Settings of a {@link Qsbr}. An invalid or unknown one throws a `TypeError` or `RangeError` that names it. */
export interface QsbrOptions {
  /** How many readers can be registered at a time, from 1 to 65 536. Default: 64. */
  maxReaders?: number
  /** Memory of your own to hold the variable; {@link Qsbr.byteLength} bytes are overwritten. Default: a new buffer. */
  buffer?: SharedArrayBuffer
  /** Where in `buffer` it goes: a multiple of 8, and best of 128. Default: 0. */
  byteOffset?: number
}

/** What {@link Qsbr.from} needs. Pass it to a worker as `workerData` or by `postMessage`, with no transfer list. */
export interface QsbrHandle extends Readonly<Required<QsbrOptions>> {
  /** Names the memory layout, so that a release with another one refuses the handle. */
  readonly kind: 'net-queue.qsbr.1'
}

const KIND = 'net-queue.qsbr.1'
const MAX_READERS = 2 ** 16

/**
 * Quiescent-state-based reclamation: it tells a writer when no thread can still be reading a part of a
 * `SharedArrayBuffer` that it has unlinked, so that the part can be reused. Readers take no lock.
 *
 * Calls throw a {@link NetQueueError} with the code `PROTOCOL` when they find the variable's memory overwritten.
 *
 * @example
 * ```ts
 * // The writer
 * const old = Atomics.exchange(current, 0, fresh)
 * await qsbr.synchronize()
 * spare.push(old)
 *
 * // A worker
 * const reader = Qsbr.from(workerData.qsbr).register()
 * reader.online()
 * for (const job of jobs) {
 *   run(job, tables[Atomics.load(current, 0)])
 *   reader.quiescent()
 * }
 * reader.unregister()
 * ```
 */
export class Qsbr {
  /** Gives other threads access, through {@link Qsbr.from}. */
  readonly handle: QsbrHandle
  readonly #memory: QsbrMemory
  readonly #readers = new Map<number, SlotReader>()

  /** Makes a variable with no readers. */
  constructor(options?: QsbrOptions)
  /** @internal Opens a variable that exists. */
  constructor(options: QsbrOptions, exists: true)
  constructor(options: QsbrOptions = {}, exists = false) {
    checkOptions(options, ['maxReaders', 'buffer', 'byteOffset'])
    const { maxReaders = 64, byteOffset = 0 } = options
    const bytes = Qsbr.byteLength(maxReaders)
    const { buffer = new SharedArrayBuffer(bytes) } = options
    if (!isSharedArrayBuffer(buffer)) throw new TypeError(`buffer must be a SharedArrayBuffer, got ${show(buffer)}`)
    if (buffer.byteLength < bytes) {
      throw new RangeError(`buffer has ${buffer.byteLength} bytes, and ${maxReaders} readers need ${bytes}`)
    }
    checkInteger('byteOffset', byteOffset, 0, buffer.byteLength - bytes)
    if (byteOffset % 8 !== 0) throw new RangeError(`byteOffset must be a multiple of 8, got ${byteOffset}`)
    this.handle = Object.freeze({ kind: KIND, maxReaders, buffer, byteOffset })
    this.#memory = new QsbrMemory(buffer, byteOffset, maxReaders)
    if (exists) this.#memory.token()
    else this.#memory.init()
  }

  /** The bytes that a variable for `maxReaders` takes in {@link QsbrOptions.buffer}: a multiple of 128. */
  static byteLength(maxReaders: number): number {
    checkInteger('maxReaders', maxReaders, 1, MAX_READERS)
    return variableBytes(maxReaders)
  }

  /** Opens the variable that `handle` came from. Throws a `TypeError` or `RangeError` for anything else. */
  static from(handle: QsbrHandle): Qsbr {
    if (handle?.kind !== KIND || !isSharedArrayBuffer(handle.buffer))
      throw new TypeError(`handle must be the handle of a Qsbr, got ${show(handle)}`)
    return new Qsbr({ maxReaders: handle.maxReaders, buffer: handle.buffer, byteOffset: handle.byteOffset }, true)
  }

  /**
   * Registers a reader for this thread, in `slot` or else in the lowest free one. It starts offline. Lock-free.
   * Asking this object again for a slot that it has registered returns the same reader, unchanged.
   *
   * Throws a `RangeError` if somebody else holds `slot`, and `QUEUE_FULL` if no slot is free.
   */
  register(slot?: number): QsbrReader {
    const memory = this.#memory
    memory.token()
    if (slot === undefined) {
      for (let free = 0; free < memory.maxReaders; free++) if (memory.claim(free)) return this.#adopt(free)
      throw new NetQueueError('QUEUE_FULL', `all ${memory.maxReaders} reader slots are taken; raise maxReaders`)
    }
    checkInteger('slot', slot, 0, memory.maxReaders - 1)
    const known = this.#readers.get(slot)
    if (known?.registered) return known
    if (memory.claim(slot)) return this.#adopt(slot)
    throw new RangeError(`slot ${slot} has another reader; choose a free one, or leave it out`)
  }

  /**
   * Unregisters every reader of a thread that has ended, and returns how many there were. Call it on the worker's
   * `exit` event, not before: a thread that still runs would go on reading unprotected.
   *
   * @example
   * ```ts
   * const { threadId } = worker // It reads -1 after the exit.
   * worker.once('exit', () => qsbr.release(threadId))
   * ```
   */
  release(threadId: number): number {
    if (threadId === -1) throw new RangeError("threadId is -1; read the worker's threadId before it exits")
    checkInteger('threadId', threadId, 0, 2 ** 31 - 2)
    this.#memory.token()
    let released = 0
    for (let slot = 0; slot < this.#memory.maxReaders; slot++) if (this.#memory.vacate(slot, threadId)) released++
    return released
  }

  /** Begins a grace period for whatever has been unlinked so far, and returns its token. Several may be open. */
  start(): bigint {
    return this.#memory.start()
  }

  /**
   * Whether the grace period has ended: every reader that was online at its start has since reported, gone offline or
   * left. Never waits. Throws a `RangeError` for a token that has not been issued.
   */
  check(token: bigint): boolean {
    return this.#memory.laggard(checkToken(token)) === NOBODY
  }

  /** Resolves when the grace period has ended. It keeps the thread alive and does not block it. */
  wait(token: bigint, options?: QsbrWaitOptions): Promise<void> {
    return pollUntil(() => this.check(token), options)
  }

  /**
   * Blocks the thread until the grace period has ended. Returns false after `timeout` milliseconds; by default there
   * is no limit, and it throws a `TypeError` sooner than wait for a reader of this same thread.
   */
  waitSync(token: bigint, timeout?: number): boolean {
    return blockUntil(this.#memory, checkToken(token), timeout)
  }

  /** {@link Qsbr.start}, then {@link Qsbr.wait}. A thread that also reads calls {@link QsbrReader.synchronize}. */
  async synchronize(options?: QsbrWaitOptions): Promise<void> {
    await this.wait(this.start(), options)
  }

  /** {@link Qsbr.start}, then {@link Qsbr.waitSync}. */
  synchronizeSync(timeout?: number): boolean {
    return this.waitSync(this.start(), timeout)
  }

  /** The token and each reader's thread and state, for a person to read. The format may change. */
  dump(): string {
    return this.#memory.dump()
  }

  #adopt(slot: number): SlotReader {
    const reader = new SlotReader(this.#memory, slot)
    this.#readers.set(slot, reader)
    return reader
  }
}

function checkToken(token: bigint): bigint {
  if (typeof token !== 'bigint') throw new TypeError(`token must be a bigint from start(), got ${show(token)}`)
  if (token < 1n) throw new RangeError(`token must come from start(), got ${token}`)
  return token
}
