// Who owns the memory of a message: receive blocks, their early release, and pins on what is being sent.
import { markAsUntransferable } from 'node:worker_threads'

/** A payload this long gets a block of its own; shorter ones share a slab. */
export const BLOCK_THRESHOLD = 32 * 1024
const SLAB_SIZE = 128 * 1024
/** A longer block is never reused. */
export const POOL_BYTES = 32 * 1024 * 1024
/** Copying a chunk this short is cheaper than pinning it. */
const PIN_THRESHOLD = 1024

interface Block {
  pins: number
  released: boolean
  readonly free: (buffer: ArrayBuffer) => void
}

const blocks = new WeakMap<ArrayBufferLike, Block>()
const pool = new Map<number, ArrayBuffer[]>()
let pooledBytes = 0

/** Uninitialized memory. The system commits its pages only as they are written. */
export function allocate(size: number): ArrayBuffer {
  return size <= 2 ** 31 ? (Buffer.allocUnsafeSlow(size).buffer as ArrayBuffer) : new ArrayBuffer(size)
}

/** Memory that many short messages share. It is filled once and left to the garbage collector. */
export function allocateSlab(): Uint8Array {
  const buffer = allocate(SLAB_SIZE)
  markAsUntransferable(buffer)
  return new Uint8Array(buffer)
}

let slab: ArrayBufferLike | undefined
let slabUsed = 0
/**
 * Each collection frees megabytes of a stream's batches, which glibc gives back to the system, only to fault them in
 * again. It keeps twice the largest block that it has seen freed, so a long stream shows it one, which is never touched.
 */
const HINT_BYTES = 16 * 1024 * 1024
let untilHint = 4 * HINT_BYTES

/** Room for one received payload, at an address that suits any typed array. */
export function reserve(size: number): Uint8Array {
  if (size >= BLOCK_THRESHOLD) {
    if (untilHint > 0 && (untilHint -= size) <= 0) allocate(HINT_BYTES)
    return new Uint8Array(allocate(size))
  }
  if (!slab || slabUsed + size > slab.byteLength) {
    slab = allocateSlab().buffer
    slabUsed = 0
  }
  const room = new Uint8Array(slab, slabUsed, size)
  slabUsed += (size + 7) & ~7
  return room
}

/** Room for one long message. {@link release} returns it to a pool. */
export function reserveBlock(size: number): Uint8Array {
  if (size < BLOCK_THRESHOLD) return reserve(size)
  return new Uint8Array(takeBlock(size), 0, size)
}

/** A releasable buffer of at least `size` bytes. */
export function takeBlock(size: number): ArrayBuffer {
  // Eight sizes to each doubling, so that a block fits many lengths and wastes little.
  const step = 2 ** (Math.floor(Math.log2(size)) - 3)
  const capacity = size > POOL_BYTES ? size : Math.ceil(size / step) * step
  let buffer = pool.get(capacity)?.pop()
  if (buffer) pooledBytes -= capacity
  else buffer = allocate(capacity)
  adopt(buffer, recycle)
  return buffer
}

/** Detaches a block, and keeps its memory for reuse if the pool has room. */
export function recycle(buffer: ArrayBuffer): void {
  const capacity = buffer.byteLength
  if (capacity > POOL_BYTES) {
    // A message that is never received is destroyed with its port, and its memory with it.
    const { port1, port2 } = new MessageChannel()
    port2.close()
    port1.postMessage(null, [buffer])
    port1.close()
    return
  }
  if (pooledBytes + capacity > POOL_BYTES) {
    pool.clear()
    pooledBytes = 0
  }
  // A transfer empties every view and gives the same memory a new owner.
  const moved = structuredClone(buffer, { transfer: [buffer] })
  const free = pool.get(capacity)
  if (free) free.push(moved)
  else pool.set(capacity, [moved])
  pooledBytes += capacity
}

/** Makes `buffer` releasable: `free` must detach it and reclaim its memory. */
export function adopt(buffer: ArrayBuffer, free: Block['free']): void {
  blocks.set(buffer, { pins: 0, released: false, free })
}

/** Gives a block back now, or as soon as nothing is sending it. Other memory is left to the garbage collector. */
export function release(buffer: ArrayBufferLike): void {
  const block = blocks.get(buffer)
  if (!block) return
  block.released = true
  if (block.pins > 0) return
  blocks.delete(buffer)
  // The application may have transferred it elsewhere, and then it is no longer ours.
  if (buffer.byteLength > 0) block.free(buffer as ArrayBuffer)
}

const TRANSFERS = ['transfer', 'transferToFixedLength'].filter((name) => name in ArrayBuffer.prototype)
const REFUSED_TRANSFER: PropertyDescriptor = {
  configurable: true,
  value() {
    throw new TypeError('this ArrayBuffer was given to net-queue to send, and cannot be transferred')
  },
}

/** The same bytes, in memory that cannot shrink or be detached before {@link unpin}. */
export function pin(chunk: Uint8Array): Uint8Array {
  if (chunk.length < PIN_THRESHOLD) return new Uint8Array(chunk)
  const buffer = chunk.buffer
  // Shared memory can grow, and a view may follow it, but it never shrinks or moves.
  if (buffer instanceof SharedArrayBuffer) return new Uint8Array(buffer, chunk.byteOffset, chunk.length)
  if (buffer.resizable || (TRANSFERS.length > 0 && !Object.isExtensible(buffer))) return new Uint8Array(chunk)
  const block = blocks.get(buffer)
  if (block && block.free !== recycle) block.pins++
  else {
    // The mark is for ever, so a block of this file's pool can no longer be recycled. Node marks external ones itself.
    blocks.delete(buffer)
    markAsUntransferable(buffer)
  }
  // On Node 22 the mark stops postMessage and structuredClone, but not these methods.
  for (const name of TRANSFERS) Object.defineProperty(buffer, name, REFUSED_TRANSFER)
  return chunk
}

/** Ends one {@link pin}, given what it returned. */
export function unpin(chunk: Uint8Array): void {
  if (chunk.length < PIN_THRESHOLD) return
  const block = blocks.get(chunk.buffer)
  if (block && --block.pins === 0 && block.released) release(chunk.buffer)
}
