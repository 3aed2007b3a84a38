// The memory that messages are received into. A buffer that the application can reach holds one peer's messages and
// nothing else, and is neither reused nor freed while its ArrayBuffer object lives.
import { Buffer } from 'node:buffer'
import { types } from 'node:util'
import * as threads from 'node:worker_threads'
import { countBlock } from './collector.ts'

/** A payload this long is a block: it is received in place, and prompts the collector. */
export const BLOCK_THRESHOLD = 32 * 1024
/** The most that an idle peer keeps alive. crates/binding/src/incoming.rs knows a quarter of it as `SHORT_BYTES`. */
const SLAB_SIZE = 8 * 1024

/** Uninitialized memory, which may hold anything: fill all of it before the application sees any. */
export function allocate(size: number): ArrayBuffer {
  return size <= 2 ** 31 ? (Buffer.allocUnsafeSlow(size).buffer as ArrayBuffer) : new ArrayBuffer(size)
}

/**
 * Each collection frees megabytes of blocks, which glibc gives back to the system, only to fault them in again. It
 * keeps twice the largest allocation that it has seen freed, so a long stream shows it one, which is never touched.
 */
const HINT_BYTES = 31 * 1024 * 1024
let untilHint = 2 * HINT_BYTES

/** An uninitialized buffer for one payload. It may be longer than a view can be. */
export function takeBlock(size: number): ArrayBuffer {
  if (size < BLOCK_THRESHOLD) return untransferable(allocate(size))
  countBlock(size)
  if (untilHint > 0 && (untilHint -= size) <= 0) allocate(HINT_BYTES)
  return allocate(size)
}

/** Node 20 lacks it. */
const isMarked = Reflect.get(threads, 'isMarkedAsUntransferable') as ((value: object) => boolean) | undefined

/** Keeps `postMessage` from taking a buffer away, such as one that holds several messages. */
export function untransferable(buffer: ArrayBuffer): ArrayBuffer {
  // Node has marked an addon's buffer itself. On Node 24, a second mark would abort the process when the thread ends.
  if (!isMarked?.(buffer)) threads.markAsUntransferable(buffer)
  return buffer
}

/**
 * Hands out room for payloads that may see one another, such as one peer's. A slab is zeroed, and filled once.
 * A payload of over a quarter of the largest slab gets a buffer of its own.
 */
export class Slabs {
  #slab: Uint8Array | undefined
  #buffer: ArrayBuffer | undefined
  #used = 0

  /** Room at an address that suits any typed array. The caller fills it before any other code runs. */
  reserve(size: number): Uint8Array {
    if (4 * size > SLAB_SIZE) return reserveBlock(size)
    const length = (size + 7) & ~7
    // A slab that the application has detached has a length of 0.
    const capacity = this.#slab?.length ?? 0
    if (capacity === 0 || this.#used + length > capacity) {
      // Slabs start small and grow, so that a peer that says little holds little.
      this.#buffer = untransferable(new ArrayBuffer(Math.min(length + 4 * capacity + 64, SLAB_SIZE)))
      this.#slab = new Uint8Array(this.#buffer)
      this.#used = 0
    }
    const room = new Uint8Array(this.#buffer as ArrayBuffer, this.#used, size)
    this.#used += length
    return room
  }
}

const hidden = new Slabs()

/** Room for bytes that the application never sees, such as handshakes. Node's own pool shows in any small `Buffer`. */
export function reserve(size: number): Uint8Array {
  return hidden.reserve(size)
}

/** As {@link reserve}, for a library that wants a `Buffer`. */
export function reserveBuffer(size: number): Buffer {
  const { buffer, byteOffset } = reserve(size)
  return Buffer.from(buffer, byteOffset, size)
}

/** Uninitialized room for one payload, in a buffer of its own. */
export function reserveBlock(size: number): Uint8Array {
  return new Uint8Array(takeBlock(size))
}

type ViewClass = new (buffer: ArrayBuffer) => ArrayBufferView
const detachedViews = new Map<unknown, ArrayBufferView>()

/**
 * What a released message has in place of `data`, which was decoded from `buffers`. A typed array on a block gives way
 * to a detached one of its class, so that the message no longer keeps the block alive. The block itself is never
 * detached: a file write in progress would be cut short, and zlib would abort the process.
 */
export function emptied<T>(data: T, buffers: readonly ArrayBufferLike[]): T {
  if (!types.isTypedArray(data) || data.buffer.byteLength < BLOCK_THRESHOLD || !buffers.includes(data.buffer))
    return data
  const type: unknown = data.constructor
  if (!detachedViews.has(type)) {
    const buffer = new ArrayBuffer(8)
    const View = Reflect.get(globalThis, data[Symbol.toStringTag]) as ViewClass
    detachedViews.set(type, type === Buffer ? Buffer.from(buffer) : new View(buffer))
    structuredClone(buffer, { transfer: [buffer] })
  }
  return detachedViews.get(type) as T
}
