// Where things lie in a ring's memory: two indices, two wait signals, a stamp for each cell, and the cells.
//
// The tail is twice the number of cells ever claimed, and the head twice those ever consumed, both modulo 2^32. A
// message takes one cell or more, and may wrap around. The stamp of its first is `(length + 1) << 1 | lap parity`.
//
// A consumer copies messages out and only then moves the head, so it holds nothing that others wait for. A single
// producer copies first too. One of several producers moves the tail first and stamps last; while it stalls in between,
// consumers see nothing from its message on. Once the ring is closed no cell is used again, so consumers may then void
// such cells and go on, and the push, if it ever resumes, fails.
//
// crates/ring/src/shared.rs is the same algorithm in Rust, where loom checks it.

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

// The outcomes of a push or a pop.
export const DONE = -1
export const WAIT = -2
export const CLOSED = -3
export const CORRUPT = -4

/** The cells that a message of this length takes. */
export function cellsFor(length: number): number {
  return (length + CELL - 1) >>> 6 || 1
}

/** Length of the indices and stamps of a ring whose capacity is `bytes`. */
export function controlBytes(bytes: number): number {
  return Math.ceil((STAMPS + bytes / CELL) / 32) * 128
}
