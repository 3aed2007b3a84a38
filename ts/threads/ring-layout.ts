// Where things lie in a ring's memory. crates/ring/src/shared.rs describes the layout and the algorithm.

/** Bytes in a cell. */
export const CELL = 64
/** The largest capacity. */
export const MAX_BYTES = 2 ** 30

// Indices of 32-bit words, 128 bytes apart so that no two share a cache line.
export const TAIL = 0
export const HEAD = 32
export const READABLE = 64
export const WRITABLE = 96
export const STAMPS = 128

/** The tail's low bit. */
export const CLOSED_BIT = 1
/** The stamp of a cell that was given up after the ring closed. */
export const VOID = 1

// What an end's call comes to. crates/binding/src/ring.rs returns the same numbers.
export const DONE = -1
export const WAIT = -2
export const CLOSED = -3
export const CORRUPT = -4

/** A ring's memory and what must be known to use it. None of it is read from that memory. */
export interface Geometry {
  readonly buffer: SharedArrayBuffer
  readonly bytes: number
  readonly mode: 'spsc' | 'mpmc'
}

/** One thread's access to a ring. It never waits and wakes nobody. */
export interface End {
  /** `DONE`, or why not. The message is no longer than the ring. */
  push(message: Uint8Array): number
  /** The oldest message, or why not. */
  pop(): Uint8Array | number
}

/** Length of the indices and stamps of a ring whose capacity is `bytes`. */
export function controlBytes(bytes: number): number {
  return Math.ceil((STAMPS + bytes / CELL) / 32) * 128
}
