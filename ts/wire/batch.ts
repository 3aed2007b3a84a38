// A batch is short messages laid end to end, each behind a 16-bit big-endian length.

export const LENGTH_SIZE = 2
export const MAX_SHORT = 0xffff

export function lengthAt(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1]
}

export function setLength(bytes: Uint8Array, at: number, length: number): void {
  bytes[at] = length >>> 8
  bytes[at + 1] = length
}

/** How many messages a batch holds; -1 if it is malformed or one of them is longer than `messageSize`. */
export function countBatch(bytes: Uint8Array, messageSize: number): number {
  const end = bytes.length
  const longest = Math.min(messageSize, MAX_SHORT)
  let count = 0
  let at = 0
  while (at + LENGTH_SIZE <= end) {
    const length = lengthAt(bytes, at)
    if (length > longest) return -1
    // While the lengths are equal, the next address does not wait for this load, and the cache misses overlap.
    do {
      at += LENGTH_SIZE + length
      count++
    } while (at + LENGTH_SIZE <= end && lengthAt(bytes, at) === length)
  }
  return at === end ? count : -1
}
