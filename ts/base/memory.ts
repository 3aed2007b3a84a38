// The memory that messages are received into. A buffer that the application can reach holds one peer's messages and
// nothing else, and is neither reused nor freed while its ArrayBuffer object lives.
import { Buffer } from 'node:buffer'
import { markAsUntransferable } from 'node:worker_threads'
import { countBlock } from './collector.ts'

/** A payload this long is a block: it is received in place, and a long message's can be released. */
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

/** An uninitialized buffer for one payload. */
export function reserveAlone(size: number): ArrayBuffer {
  if (size < BLOCK_THRESHOLD) return untransferable(allocate(size))
  countBlock(size)
  if (untilHint > 0 && (untilHint -= size) <= 0) allocate(HINT_BYTES)
  return allocate(size)
}

/** Marks a buffer that may hold several messages, so that `postMessage` cannot take them all along with one. */
export function untransferable(buffer: ArrayBuffer): ArrayBuffer {
  markAsUntransferable(buffer)
  return buffer
}

/** Hands out room for payloads that may see one another, such as one peer's. A slab is zeroed, and filled once. */
export class Slabs {
  #slab: Uint8Array | undefined
  #buffer: ArrayBuffer | undefined
  #used = 0
  readonly #size: number

  /** Slabs grow up to `size`. A payload of over a quarter of that gets a buffer of its own. */
  constructor(size = SLAB_SIZE) {
    this.#size = size
  }

  /** Room at an address that suits any typed array. The caller fills it before any other code runs. */
  reserve(size: number): Uint8Array {
    if (4 * size > this.#size) return new Uint8Array(reserveAlone(size))
    const length = (size + 7) & ~7
    // A slab that the application has detached has a length of 0.
    const capacity = this.#slab?.length ?? 0
    if (capacity === 0 || this.#used + length > capacity) {
      // Slabs start small and grow, so that a peer that says little holds little.
      this.#buffer = untransferable(new ArrayBuffer(Math.min(length + 4 * capacity + 64, this.#size)))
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

/** Uninitialized room for one long message, which {@link release} can empty. */
export function reserveBlock(size: number): Uint8Array {
  return new Uint8Array(takeBlock(size))
}

/** As {@link reserveBlock}, for any size: a buffer can be longer than a view. */
export function takeBlock(size: number): ArrayBuffer {
  const buffer = reserveAlone(size)
  if (size >= BLOCK_THRESHOLD) adopt(buffer)
  return buffer
}

/** A buffer that can be released. */
export interface Block {
  /** Sends that still read it. */
  pins: number
  released: boolean
  /** Set if the addon has lent it: empties it, and keeps its memory for as long as the object lives. */
  readonly detach: ((buffer: ArrayBuffer) => void) | undefined
}

export const blocks = new WeakMap<ArrayBufferLike, Block>()

/** Makes `buffer` releasable. */
export function adopt(buffer: ArrayBuffer, detach?: Block['detach']): void {
  blocks.set(buffer, { pins: 0, released: false, detach })
}

const { transfer } = ArrayBuffer.prototype as Partial<ArrayBuffer>
const transferBuffer = (buffer: ArrayBuffer): unknown => transfer?.call(buffer)
const cloneBuffer = (buffer: ArrayBuffer): unknown => structuredClone(buffer, { transfer: [buffer] })
const MEMORY = Symbol('memory of a released buffer')

/**
 * Empties a block and its views, now or as soon as nothing is sending it. The memory stays until the emptied object is
 * collected: Node's asynchronous I/O holds that object and a raw pointer, and does not notice a detach.
 */
export function release(buffer: ArrayBufferLike): void {
  const block = blocks.get(buffer)
  if (!block) return
  block.released = true
  if (block.pins > 0) return
  blocks.delete(buffer)
  // The application may have transferred or frozen it, and then it is no longer ours.
  if (buffer.byteLength === 0 || !Object.isExtensible(buffer)) return
  try {
    // Where `transfer` exists it is the safe way: the addon would abort on a buffer that has a detach key.
    const moved = (transfer ? transferBuffer : (block.detach ?? cloneBuffer))(buffer as ArrayBuffer)
    // A WeakMap would keep the memory for one collection longer.
    Object.defineProperty(buffer, MEMORY, { value: moved })
  } catch {
    // The application has marked it as untransferable.
  }
}

let detachedViews: Uint8Array[] | undefined

/** For a byte array that {@link release} has emptied, an equal one that keeps no memory alive. Otherwise `data`. */
export function emptied<T>(data: T): T {
  if (!(data instanceof Uint8Array) || !(MEMORY in data.buffer)) return data
  if (!detachedViews) {
    const buffer = new ArrayBuffer(1)
    detachedViews = [new Uint8Array(buffer), Buffer.from(buffer)]
    cloneBuffer(buffer)
  }
  return (detachedViews.find((view) => view.constructor === data.constructor) as T | undefined) ?? data
}
