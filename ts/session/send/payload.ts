import { pin } from '../../base/pin.ts'
import { totalLength } from '../../wire/frame.ts'
import type { Budget } from '../budget.ts'

/** The heap that an entry takes, roughly, with the objects of a long message. */
export const ENTRY_HEAP = 500
/** A chunk this long is looked up, so that a buffer which is in many messages counts once. */
const SHARED_SIZE = 16 * 1024

/** A buffer's length, and the total length of the views of it that messages hold. */
interface Use {
  readonly length: number
  viewed: number
}

const uses = new WeakMap<Budget, WeakMap<ArrayBufferLike, Use>>()

/** The bytes of a long message, which stay in the caller's memory. All its recipients share one. */
export class Payload {
  readonly size: number
  readonly budget: Budget
  chunks: readonly Uint8Array[]
  private users = 0
  /** What it has charged to the budget: bytes of its own, and views of buffers that others may hold too. */
  private own = 0
  private views: { use: Use; length: number }[] | undefined

  constructor(chunks: readonly Uint8Array[], budget: Budget) {
    this.chunks = chunks
    this.budget = budget
    this.size = totalLength(chunks)
  }

  /** False if the application has detached a buffer of it all the same. */
  get intact(): boolean {
    return totalLength(this.chunks) === this.size
  }

  /** The memory that holding it would add. */
  get extra(): number {
    if (this.users > 0) return 0
    const known = uses.get(this.budget)
    return this.chunks.reduce((sum, { buffer, length }) => {
      const viewed = length < SHARED_SIZE ? 0 : (known?.get(buffer)?.viewed ?? 0)
      return sum + (viewed === 0 ? length : Math.max(Math.min(length, buffer.byteLength - viewed), 0))
    }, 0)
  }

  /** The first user keeps its memory from shrinking or moving, or else copies it. */
  retain(): this {
    this.budget.chargeOutgoing(ENTRY_HEAP)
    if (this.users++ > 0) return this
    let known = uses.get(this.budget)
    if (!known) uses.set(this.budget, (known = new WeakMap()))
    this.chunks = this.chunks.map(pin)
    for (const { buffer, length } of this.chunks) {
      if (length < SHARED_SIZE) this.own += length
      else {
        if (!known.has(buffer)) known.set(buffer, { length: buffer.byteLength, viewed: 0 })
        ;(this.views ??= []).push({ use: known.get(buffer) as Use, length })
      }
    }
    this.charge(1)
    return this
  }

  drop(): void {
    this.budget.chargeOutgoing(-ENTRY_HEAP)
    if (--this.users > 0) return
    this.charge(-1)
    this.own = 0
    this.views = undefined
  }

  private charge(sign: 1 | -1): void {
    let bytes = sign * this.own
    for (const { use, length } of this.views ?? []) {
      bytes -= Math.min(use.viewed, use.length)
      use.viewed += sign * length
      bytes += Math.min(use.viewed, use.length)
    }
    this.budget.chargeOutgoing(bytes)
  }
}
