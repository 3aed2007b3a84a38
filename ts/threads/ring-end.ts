import { blank } from '../base/fifo.ts'
import { Cells } from './ring-copy.ts'
import type { RingHandle } from './ring-handle.ts'
import { CELL, CLOSED, CLOSED_BIT, CORRUPT, DONE, HEAD, STAMPS, TAIL, VOID, WAIT } from './ring-layout.ts'
import { cellsFor, controlBytes } from './ring-layout.ts'

/** The outcome of an attempt to pop that must be repeated. */
const AGAIN = 0
/** A batch's array is made at its likely length, up to this, since growing it costs a tenth of a pop. */
const MAX_PRESIZED = 1024

/** One thread's access to a ring, as `ring-layout.ts` explains it. It never waits and wakes nobody. */
export class RingEnd {
  readonly #control: Int32Array
  readonly #data: Cells
  readonly #cells: number
  readonly #many: boolean
  // Cells known to be free, or filled, for as long as the index stays where this end left it.
  #tail = 0
  #room = 0
  #head = 0
  #ready = 0

  constructor({ buffer, bytes, mode }: RingHandle) {
    this.#cells = bytes / CELL
    this.#control = new Int32Array(buffer, 0, STAMPS + this.#cells)
    this.#data = new Cells(buffer, controlBytes(bytes), bytes)
    this.#many = mode === 'mpmc'
  }

  /** `DONE`, or why not. The message is no longer than the ring. */
  push(message: Uint8Array): number {
    const control = this.#control
    const need = cellsFor(message.length)
    // A plain read is only a guess. Nothing follows from it until an atomic operation has confirmed it.
    for (let tail = control[TAIL]; ; tail = Atomics.load(control, TAIL)) {
      if (tail !== this.#tail || this.#room < need) {
        const status = this.#measureRoom()
        if (status !== DONE) return status
        if (this.#room < need) return WAIT
        tail = this.#tail
      }
      if (this.#many && this.#advanceTail(need) !== DONE) continue
      // Nothing may throw from here on: after a claim, that would stall the ring.
      this.#data.write(message, this.#cell(tail))
      const status = this.#stamp(message.length, tail)
      return this.#many ? status : this.#advanceTail(need)
    }
  }

  /** How many of the messages from `first` on went in, which is at least one, or why none did. */
  pushMany(messages: readonly Uint8Array[], first: number): number {
    for (;;) {
      let status = this.#measureRoom()
      if (status !== DONE) return status
      const tail = this.#tail
      let end = first
      let need = 0
      for (let next; end < messages.length && (next = need + cellsFor(messages[end].length)) <= this.#room; end++) {
        need = next
      }
      if (end === first) return WAIT
      if (this.#many && this.#advanceTail(need) !== DONE) continue
      this.#data.writeMany(messages, first, end, this.#cell(tail))
      for (let index = first, position = tail; index < end; index++) {
        const { length } = messages[index]
        status = this.#stamp(length, position)
        if (status !== DONE) return index > first ? index - first : status
        position = (position + (cellsFor(length) << 1)) | 0
      }
      if (!this.#many) status = this.#advanceTail(need)
      return status === DONE ? end - first : status
    }
  }

  /** The oldest message, or why not. */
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

  /** The oldest messages, from one to `max`, or why there is none. */
  popMany(max: number): Uint8Array[] | number {
    const control = this.#control
    const data = this.#data
    for (;;) {
      const head = Atomics.load(control, HEAD)
      const ready = this.#measureReady(head)
      const messages = blank(Math.max(0, Math.min(ready, max, MAX_PRESIZED))) as Uint8Array[]
      let count = 0
      let taken = 0
      try {
        while (taken < ready && count < max) {
          const position = (head + (taken << 1)) | 0
          const length = this.#lengthIn(this.#stampAt(position), position)
          const need = cellsFor(length)
          if (length < 0 || taken + need > ready) break
          messages[count++] = data.readInRun(this.#cell(position), length, need)
          taken += need
        }
      } finally {
        data.finishRun()
      }
      if (taken === 0) {
        // A single pop knows every reason for which there may be nothing.
        const outcome = this.pop()
        return typeof outcome === 'object' ? [outcome] : outcome
      }
      messages.length = count
      if (this.#advanceHead(head, taken, ready)) return messages
      // A long copy would lose to other consumers' short ones for ever.
      max = (count + 1) >> 1
    }
  }

  /** Reads both indices. Returns `DONE`, or why nothing can be pushed. */
  #measureRoom(): number {
    const control = this.#control
    for (;;) {
      const tail = Atomics.load(control, TAIL)
      if (tail & CLOSED_BIT) return CLOSED
      const used = this.#span(Atomics.load(control, HEAD), tail)
      if (used >= 0) {
        this.#tail = tail
        this.#room = this.#cells - used
        return DONE
      }
      if (Atomics.load(control, TAIL) === tail) return CORRUPT
    }
  }

  /** One of several producers claims its cells with this. A single one publishes them. */
  #advanceTail(cells: number): number {
    const tail = this.#tail
    const next = (tail + (cells << 1)) | 0
    const found = Atomics.compareExchange(this.#control, TAIL, tail, next)
    if (found !== tail) return found === (tail | CLOSED_BIT) ? CLOSED : CORRUPT
    this.#tail = next
    this.#room -= cells
    return DONE
  }

  /** Marks where a message starts. With several producers, this publishes it. */
  #stamp(length: number, position: number): number {
    const control = this.#control
    const cells = this.#cells
    const cell = this.#cell(position)
    const stamp = ((length + 1) << 1) | this.#lap(position)
    if (!this.#many) {
      control[STAMPS + cell] = stamp
      return DONE
    }
    // Every stamp is rewritten on every lap, which is why one bit tells a stale one from a new one.
    const end = cell + cellsFor(length)
    if (end > cell + 1) control.fill(0, STAMPS + cell + 1, STAMPS + end)
    if (end > cells) control.fill(0, STAMPS, STAMPS + end - cells)
    // Only a consumer that voids the cell can change its stamp now.
    const stale = control[STAMPS + cell]
    if (stale === VOID) return CLOSED
    const found = Atomics.compareExchange(control, STAMPS + cell, stale, stamp)
    return found === stale ? DONE : found === VOID ? CLOSED : CORRUPT
  }

  #popAt(head: number): Uint8Array | number {
    const ready = (head === this.#head && this.#ready) || this.#measureReady(head)
    if (ready < 0) return ready
    const stamp = this.#stampAt(head)
    const length = this.#lengthIn(stamp, head)
    if (length < 0) return this.#many ? this.#unstamped(head, stamp) : CORRUPT
    const need = cellsFor(length)
    if (need > ready) return CORRUPT
    // The result is made before the claim, so that running out of memory consumes nothing.
    const message = this.#data.read(this.#cell(head), length)
    return this.#advanceHead(head, need, ready) ? message : WAIT
  }

  /** Cells from `head` to the tail, or why there are none. */
  #measureReady(head: number): number {
    const tail = Atomics.load(this.#control, TAIL)
    const ready = this.#span(head, tail & ~CLOSED_BIT)
    return ready > 0 ? ready : ready < 0 ? CORRUPT : tail & CLOSED_BIT ? CLOSED : WAIT
  }

  #advanceHead(head: number, cells: number, ready: number): boolean {
    const next = (head + (cells << 1)) | 0
    if (Atomics.compareExchange(this.#control, HEAD, head, next) !== head) return false
    this.#head = next
    this.#ready = ready - cells
    return true
  }

  /** Skips a cell that is claimed and not stamped, if the ring is closed: its producer may be dead. */
  #unstamped(head: number, stamp: number): number {
    const control = this.#control
    // The head is read again, after the close, lest `stamp` be that of a whole message of the next lap.
    if ((Atomics.load(control, TAIL) & CLOSED_BIT) === 0 || Atomics.load(control, HEAD) !== head) return WAIT
    if (Atomics.compareExchange(control, STAMPS + this.#cell(head), stamp, VOID) !== stamp) return AGAIN
    Atomics.compareExchange(control, HEAD, head, (head + 2) | 0)
    return AGAIN
  }

  /** With several producers the stamp publishes the message, so the load is atomic. With one, the tail has. */
  #stampAt(position: number): number {
    const index = STAMPS + this.#cell(position)
    return this.#many ? Atomics.load(this.#control, index) : this.#control[index]
  }

  /** Negative unless the stamp is a message's, and of this lap. */
  #lengthIn(stamp: number, position: number): number {
    return (stamp & 1) === this.#lap(position) ? (stamp >>> 1) - 1 : -1
  }

  #cell(position: number): number {
    return (position >> 1) & (this.#cells - 1)
  }

  #lap(position: number): number {
    return (position >> 1) & this.#cells ? 1 : 0
  }

  /** Cells from `head` to `tail`, or -1 if no ring can be in that state. */
  #span(head: number, tail: number): number {
    const distance = (tail - head) | 0
    return (distance & 1) === 0 && distance >>> 1 <= this.#cells ? distance >>> 1 : -1
  }
}
