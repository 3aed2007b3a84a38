import { allocate } from '../../base/memory.ts'
import type { Budget } from '../budget.ts'
import { ENTRY_HEAP } from './payload.ts'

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
  /** Whom it is charged to, while it is in use. */
  budget: Budget | undefined = undefined
  private readonly rank: number
  private users = 0

  private constructor(rank: number) {
    this.rank = rank
    this.buffer = allocate(SIZES[rank])
    this.bytes = new Uint8Array(this.buffer)
  }

  /** A slab of at least `size` bytes. Unless memory is short, it has `expected` bytes, and is larger than `full`. */
  static take(size: number, expected: number, full: Slab | undefined, budget: Budget): Slab {
    const generous = !budget.short && budget.total >= 16 * FULL_SLAB
    let rank = full && generous ? Math.min(full.rank + 1, SIZES.length - 1) : 0
    while (SIZES[rank] < (generous ? Math.max(size, expected) : size)) rank++
    const slab = pools[rank].pop() ?? spares[rank]?.deref()?.pop() ?? new Slab(rank)
    slab.budget = budget
    budget.chargeOutgoing(SIZES[rank])
    return slab.retain()
  }

  retain(): this {
    this.budget?.chargeOutgoing(ENTRY_HEAP)
    this.users++
    return this
  }

  drop(): void {
    const { rank } = this
    this.budget?.chargeOutgoing(this.users > 1 ? -ENTRY_HEAP : -ENTRY_HEAP - SIZES[rank])
    if (--this.users > 0) return
    this.budget = undefined
    const pool = pools[rank].length * SIZES[rank] < POOL_BYTES ? pools[rank] : spares[rank]?.deref()
    if (pool) pool.push(this)
    else spares[rank] = new WeakRef([this])
  }
}
