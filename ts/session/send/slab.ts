import { allocate } from '../../base/memory.ts'

export const FULL_SLAB = 256 * 1024
/** A peer starts with the smallest and moves up as it fills them, so a quiet one holds little. */
const SIZES = [4 * 1024, 32 * 1024, FULL_SLAB]
/** Kept for each size. More are kept only until the garbage collector wants them. */
const POOL_BYTES = 2 * 1024 * 1024

const pools: Slab[][] = SIZES.map(() => [])
const spares: (WeakRef<Slab[]> | undefined)[] = []

/** Memory in which outgoing batches are built. It is reused once all of them are acknowledged. */
export class Slab {
  readonly bytes: Uint8Array
  readonly buffer: ArrayBuffer
  private readonly rank: number
  private users = 0

  private constructor(rank: number) {
    this.rank = rank
    this.buffer = allocate(SIZES[rank])
    this.bytes = new Uint8Array(this.buffer)
  }

  /** A slab of at least `size` bytes, and larger than `full` where there is a larger one. */
  static take(size: number, full: Slab | undefined): Slab {
    let rank = full ? Math.min(full.rank + 1, SIZES.length - 1) : 0
    while (SIZES[rank] < size) rank++
    return (pools[rank].pop() ?? spares[rank]?.deref()?.pop() ?? new Slab(rank)).retain()
  }

  retain(): this {
    this.users++
    return this
  }

  drop(): void {
    if (--this.users > 0) return
    const { rank } = this
    const pool = pools[rank].length * SIZES[rank] < POOL_BYTES ? pools[rank] : spares[rank]?.deref()
    if (pool) pool.push(this)
    else spares[rank] = new WeakRef([this])
  }
}
