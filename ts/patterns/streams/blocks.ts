import { allocate, BLOCK_THRESHOLD } from '../../base/memory.ts'

const MAX_SPARE = 16 * 1024 * 1024

/**
 * The memory that writes are copied into, since a writer may reuse its buffer long before the peer has acknowledged it.
 * Fresh pages would cost more than the copy, so blocks are used again. The application never sees them.
 */
export class Blocks {
  /** By their lengths, which are powers of two. */
  private readonly spare = new Map<number, ArrayBuffer[]>()
  private bytes = 0

  /** Uninitialized. */
  take(size: number): Uint8Array<ArrayBuffer> {
    if (size < BLOCK_THRESHOLD) return Buffer.allocUnsafe(size)
    const length = 2 ** (32 - Math.clz32(size - 1))
    const block = this.spare.get(length)?.pop()
    if (block) this.bytes -= length
    return new Uint8Array(block ?? allocate(length), 0, size)
  }

  /** Takes back a piece of at least `BLOCK_THRESHOLD` that nothing reads any more. */
  give({ buffer }: Uint8Array<ArrayBuffer>): void {
    const { byteLength } = buffer
    if (this.bytes + byteLength > MAX_SPARE) return
    this.bytes += byteLength
    const blocks = this.spare.get(byteLength)
    if (blocks) blocks.push(buffer)
    else this.spare.set(byteLength, [buffer])
  }
}
