import { Slabs, untransferable } from '../base/memory.ts'
import { CELL, CLOSED, CLOSED_BIT, CORRUPT, DONE, HEAD, STAMPS, TAIL, VOID, WAIT, controlBytes } from './ring-layout.ts'
import type { End, Geometry } from './ring-layout.ts'

/** Up to this length, a loop over words is faster than making a view to copy from. */
const LOOP_BYTES = 256
/** The outcome of an attempt to pop that must be repeated. */
const AGAIN = 0

const SLAB_SIZE = 128 * 1024
/** Where popped messages go. */
export const slabs = new Slabs(SLAB_SIZE)

// Where that loop puts them. An ArrayBuffer costs several times a pop, so they share one.
let slab: ArrayBufferLike = new ArrayBuffer(0)
let slabWords: BigInt64Array = new BigInt64Array(slab)
let slabUsed = 0

/** The ring's algorithm on `Atomics`. It mirrors crates/ring/src/shared.rs, which explains it. */
export class TsEnd implements End {
  readonly #control: Int32Array
  readonly #bytes: Uint8Array
  readonly #words: BigInt64Array
  readonly #cells: number
  readonly #many: boolean
  // Cells known to be free, or filled, for as long as the index stays where this end left it.
  #tail = 0
  #room = 0
  #head = 0
  #ready = 0

  constructor({ buffer, bytes, mode }: Geometry) {
    const start = controlBytes(bytes)
    this.#cells = bytes / CELL
    this.#control = new Int32Array(buffer, 0, STAMPS + this.#cells)
    this.#bytes = new Uint8Array(buffer, start, bytes)
    this.#words = new BigInt64Array(buffer, start, bytes / 8)
    this.#many = mode === 'mpmc'
  }

  push(message: Uint8Array): number {
    const control = this.#control
    const bytes = this.#bytes
    const cells = this.#cells
    const many = this.#many
    const length = message.length
    const need = (length + CELL - 1) >> 6 || 1
    // A plain read is only a guess. Nothing follows from it until an atomic operation has confirmed it.
    for (let tail = control[TAIL]; ; tail = Atomics.load(control, TAIL)) {
      let room = tail === this.#tail ? this.#room : 0
      if (room < need) {
        tail = Atomics.load(control, TAIL)
        if (tail & CLOSED_BIT) return CLOSED
        const used = this.#span(Atomics.load(control, HEAD), tail)
        if (used < 0) {
          if (Atomics.load(control, TAIL) === tail) return CORRUPT
          continue
        }
        room = cells - used
        if (room < need) return WAIT
      }
      const next = (tail + (need << 1)) | 0
      const cell = (tail >> 1) & (cells - 1)
      const stamp = ((length + 1) << 1) | ((tail >> 1) & cells ? 1 : 0)
      const wraps = cell + need > cells
      const start = wraps ? message.subarray(0, (cells - cell) * CELL) : message
      const rest = wraps ? message.subarray(start.length) : undefined
      const stale = many ? control[STAMPS + cell] : 0

      // From the claim to the stamp nothing may throw, as `set` does for a detached array: it would stall the ring.
      if (many && Atomics.compareExchange(control, TAIL, tail, next) !== tail) continue
      if (length > 0) bytes.set(start, cell * CELL)
      if (rest !== undefined) bytes.set(rest, 0)
      if (many) {
        if (need > 1) control.fill(0, STAMPS + cell + 1, STAMPS + cell + need)
        if (wraps) control.fill(0, STAMPS, STAMPS + cell + need - cells)
        const found = Atomics.compareExchange(control, STAMPS + cell, stale, stamp)
        if (found !== stale) return found === VOID ? CLOSED : CORRUPT
      } else {
        control[STAMPS + cell] = stamp
        const found = Atomics.compareExchange(control, TAIL, tail, next)
        if (found !== tail) return found === (tail | CLOSED_BIT) ? CLOSED : CORRUPT
      }
      this.#tail = next
      this.#room = room - need
      return DONE
    }
  }

  pop(): Uint8Array | number {
    const control = this.#control
    for (let head = control[HEAD]; ;) {
      const outcome = this.#popAt(head)
      if (typeof outcome === 'object') return outcome
      // A refusal counts only if no other consumer got ahead meanwhile.
      const found = Atomics.load(control, HEAD)
      if (found === head && outcome !== AGAIN) return outcome
      head = found
    }
  }

  #popAt(head: number): Uint8Array | number {
    const control = this.#control
    const cells = this.#cells
    let ready = head === this.#head ? this.#ready : 0
    if (ready === 0) {
      const tail = Atomics.load(control, TAIL)
      ready = this.#span(head, tail & ~CLOSED_BIT)
      if (ready <= 0) return ready < 0 ? CORRUPT : tail & CLOSED_BIT ? CLOSED : WAIT
    }
    const cell = (head >> 1) & (cells - 1)
    const stamp = this.#many ? Atomics.load(control, STAMPS + cell) : control[STAMPS + cell]
    const length = (stamp >>> 1) - 1
    if (length < 0 || (stamp & 1) !== ((head >> 1) & cells ? 1 : 0))
      return this.#many ? this.#unstamped(head, cell, stamp) : CORRUPT
    const need = (length + CELL - 1) >>> 6 || 1
    if (need > ready) return CORRUPT

    // The result is made before the claim, so that running out of memory consumes nothing.
    const message = length <= LOOP_BYTES ? this.#copyShort(cell, length) : this.#copyLong(cell, length)
    const next = (head + (need << 1)) | 0
    if (Atomics.compareExchange(control, HEAD, head, next) !== head) return WAIT
    this.#head = next
    this.#ready = ready - need
    return message
  }

  /** Skips a cell that is claimed and not stamped, if the ring is closed: its producer may be dead. */
  #unstamped(head: number, cell: number, stamp: number): number {
    const control = this.#control
    if ((Atomics.load(control, TAIL) & CLOSED_BIT) === 0 || Atomics.load(control, HEAD) !== head) return WAIT
    if (Atomics.compareExchange(control, STAMPS + cell, stamp, VOID) !== stamp) return AGAIN
    Atomics.compareExchange(control, HEAD, head, (head + 2) | 0)
    return AGAIN
  }

  #copyShort(cell: number, length: number): Uint8Array {
    if (slabUsed + LOOP_BYTES / 8 > slabWords.length) {
      slab = untransferable(new ArrayBuffer(SLAB_SIZE))
      slabWords = new BigInt64Array(slab)
      slabUsed = 0
    }
    const source = this.#words
    const target = slabWords
    const start = slabUsed
    const end = start + ((length + 7) >> 3)
    // Half a cell at a time. Once optimized, this moves machine words and makes no BigInt.
    for (let to = start, from = cell << 3; to < end; to += 4, from = (from + 4) & (source.length - 1)) {
      target[to] = source[from]
      target[to + 1] = source[from + 1]
      target[to + 2] = source[from + 2]
      target[to + 3] = source[from + 3]
    }
    slabUsed = end
    return new Uint8Array(slab, start << 3, length)
  }

  #copyLong(cell: number, length: number): Uint8Array {
    const message = slabs.reserve(length)
    const start = this.#bytes.subarray(cell * CELL, cell * CELL + length)
    message.set(start)
    if (start.length < length) message.set(this.#bytes.subarray(0, length - start.length), start.length)
    return message
  }

  /** Cells from `head` to `tail`, or -1 if no ring can be in that state. */
  #span(head: number, tail: number): number {
    const distance = (tail - head) | 0
    return (distance & 1) === 0 && distance >>> 1 <= this.#cells ? distance >>> 1 : -1
  }
}
