import { isSharedArrayBuffer } from 'node:util/types'
import { checkInteger, checkOptions, show } from './arguments.ts'
import { CELL, MAX_BYTES, controlBytes } from './ring-layout.ts'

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

/** A copy of `handle`, if it is a ring's. */
export function checkHandle(handle: RingHandle): RingHandle {
  const { kind, bytes, mode, buffer } = (handle ?? {}) as Partial<RingHandle>
  const sized = typeof bytes === 'number' && bytes >= CELL && bytes <= MAX_BYTES && bytes === roundUp(bytes)
  const whole = sized && isSharedArrayBuffer(buffer) && buffer.byteLength === controlBytes(bytes) + bytes
  if (kind !== KIND || !whole || (mode !== 'spsc' && mode !== 'mpmc')) {
    throw new TypeError(`handle must be the handle of a Ring, got ${show(handle)}`)
  }
  return Object.freeze({ kind, bytes, mode, buffer })
}

/** The memory of an empty ring. */
export function allocate(options: RingOptions): RingHandle {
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
