import { isSharedArrayBuffer } from 'node:util/types'
import { NetQueueError } from '../base/errors.ts'
import { impossible, LocalEntries, sharedBytes, SharedEntries, type Entries } from './defer-entries.ts'
import { checkInteger, checkOptions, show } from './arguments.ts'
import { Qsbr, type QsbrHandle } from './qsbr.ts'

/** Settings of a {@link DeferQueue}. An invalid or unknown one throws a `TypeError` or `RangeError` that names it. */
export interface DeferQueueOptions {
  /** The variable whose readers the entries wait for. */
  qsbr: Qsbr
  /**
   * Receives each entry that no reader can see any more, on the thread that reclaims it. If it throws, that entry
   * counts as freed and the error comes out of the call that was reclaiming.
   */
  free: (entry: number) => void
  /** How many entries can wait, from 1 to 2^24. Default: 1 024. */
  size?: number
  /**
   * An enqueue that finds more entries than this waiting, or the queue full, reclaims a batch first. From 0 to 2^24.
   * Default: an eighth of `size`, rounded down.
   */
  trigger?: number
  /** The most entries that such a batch frees, from 1 to 2^24. Default: 64. */
  batch?: number
  /** Keeps the entries in this thread's own memory, which is faster. The queue then has no handle. Default: false. */
  singleThread?: boolean
}

/** What {@link DeferQueue.from} needs. Pass it to a worker as `workerData` or by `postMessage`. */
export interface DeferQueueHandle extends Readonly<Required<Pick<DeferQueueOptions, 'size' | 'trigger' | 'batch'>>> {
  /** Names the memory layout, so that a release with another one refuses the handle. */
  readonly kind: 'net-queue.defer-queue.1'
  /** The handle of the queue's variable. */
  readonly qsbr: QsbrHandle
  /** The queue's memory. Writing to it damages the queue. */
  readonly buffer: SharedArrayBuffer
}

/** What {@link DeferQueue.reclaim} did and left. With several threads, the last two may be out of date at once. */
export interface Reclaimed {
  /** Entries that this call handed to `free`. */
  freed: number
  /** Entries still waiting. */
  pending: number
  /** Room for further entries; 0 once the queue is deleted. */
  available: number
}

const KIND = 'net-queue.defer-queue.1'
const MAX_SIZE = 2 ** 24

/**
 * Holds the numbers of unlinked slots until no reader of a {@link Qsbr} can see them, then hands them to a callback,
 * oldest first. No call waits or takes a lock.
 *
 * Calls throw a {@link NetQueueError} with the code `PROTOCOL` when they find its memory overwritten.
 *
 * @example
 * ```ts
 * const retired = new DeferQueue({ qsbr, free: (slot) => spare.push(slot) })
 * retired.enqueue(Atomics.exchange(current, 0, fresh))
 * retired.reclaim()
 * ```
 */
export class DeferQueue {
  readonly #handle: DeferQueueHandle | undefined
  readonly #entries: Entries
  readonly #qsbr: Qsbr
  readonly #free: (entry: number) => void
  readonly #size: number
  readonly #trigger: number
  readonly #batch: number

  /** Makes an empty queue. */
  constructor(options: DeferQueueOptions)
  /** @internal Opens a queue that exists. */
  constructor(options: DeferQueueOptions, existing: SharedArrayBuffer)
  constructor(options: DeferQueueOptions, existing?: SharedArrayBuffer) {
    checkOptions(options, ['qsbr', 'free', 'size', 'trigger', 'batch', 'singleThread'])
    const { qsbr, free, size = 1024, batch = 64, singleThread = false } = options
    if (!(qsbr instanceof Qsbr)) throw new TypeError(`qsbr must be a Qsbr, got ${show(qsbr)}`)
    if (typeof free !== 'function') throw new TypeError(`free must be a function, got ${show(free)}`)
    if (typeof singleThread !== 'boolean') {
      throw new TypeError(`singleThread must be a boolean, got ${show(singleThread)}`)
    }
    checkInteger('size', size, 1, MAX_SIZE)
    const { trigger = size >> 3 } = options
    checkInteger('trigger', trigger, 0, MAX_SIZE)
    checkInteger('batch', batch, 1, MAX_SIZE)
    this.#qsbr = qsbr
    this.#free = free
    this.#size = size
    this.#trigger = trigger
    this.#batch = batch
    if (singleThread) {
      this.#entries = new LocalEntries(size)
    } else {
      const buffer = existing ?? new SharedArrayBuffer(sharedBytes(size))
      this.#entries = new SharedEntries(buffer, size)
      this.#handle = Object.freeze({ kind: KIND, qsbr: qsbr.handle, size, trigger, batch, buffer })
    }
  }

  /** Opens the queue that `handle` came from, with this thread's own `free`. Throws a `TypeError` for anything else. */
  static from(handle: DeferQueueHandle, options: Pick<DeferQueueOptions, 'free'>): DeferQueue {
    if (
      handle?.kind !== KIND ||
      !isSharedArrayBuffer(handle.buffer) ||
      handle.buffer.byteLength !== sharedBytes(handle.size)
    ) {
      throw new TypeError(`handle must be the handle of a DeferQueue, got ${show(handle)}`)
    }
    checkOptions(options, ['free'])
    const { qsbr, size, trigger, batch, buffer } = handle
    return new DeferQueue({ qsbr: Qsbr.from(qsbr), free: options.free, size, trigger, batch }, buffer)
  }

  /** Gives other threads access, through {@link DeferQueue.from}. Throws a `TypeError` with `singleThread`. */
  get handle(): DeferQueueHandle {
    if (this.#handle === undefined) throw new TypeError('a DeferQueue made with singleThread has no handle')
    return this.#handle
  }

  /**
   * Starts a grace period for an entry that the caller has unlinked: an integer from 0 to 2^32 - 1, such as a slot's
   * number. Above the trigger it reclaims a batch first.
   *
   * Throws `QUEUE_FULL` if there is still no room, and `CLOSED` after {@link DeferQueue.delete}. Whenever it throws,
   * the entry is not queued. After `await qsbr.synchronize()`, what filled the queue can be reclaimed.
   */
  enqueue(entry: number): void {
    checkInteger('entry', entry, 0, 2 ** 32 - 1)
    const token = this.#qsbr.start()
    if (this.#entries.length() > this.#trigger) this.#reclaim(this.#batch)
    while (!this.#entries.push(entry, token)) {
      if (this.#entries.sealed()) throw new NetQueueError('CLOSED', 'the DeferQueue was deleted')
      if (this.#reclaim(this.#batch) === 0 && this.#entries.length() === this.#size) {
        const text = `all ${this.#size} entries of the DeferQueue wait for a reader, which qsbr.dump() shows`
        throw new NetQueueError('QUEUE_FULL', `${text}; make it report or go offline, or raise size`)
      }
    }
  }

  /** Frees up to `max` entries in order, and stops at the first whose grace period is open. Default: `size`. */
  reclaim(max: number = this.#size): Reclaimed {
    if (max !== Infinity) checkInteger('max', max, 0, Number.MAX_SAFE_INTEGER)
    const freed = this.#reclaim(max)
    const pending = this.#entries.length()
    return { freed, pending, available: this.#entries.sealed() ? 0 : this.#size - pending }
  }

  /**
   * Reclaims all it can. If that empties the queue, it ends the queue for every thread and returns true; while
   * entries wait it returns false and the queue goes on. Idempotent.
   */
  delete(): boolean {
    this.#reclaim(this.#size)
    return this.#entries.seal()
  }

  #reclaim(max: number): number {
    const free = this.#free
    let freed = 0
    for (let entry; freed < max && (entry = this.#entries.shift(this.#ended)) !== undefined; freed++) free(entry)
    return freed
  }

  readonly #ended = (token: bigint): boolean => {
    try {
      return this.#qsbr.check(token)
    } catch (error) {
      throw error instanceof RangeError ? impossible('oldest token') : error
    }
  }
}
