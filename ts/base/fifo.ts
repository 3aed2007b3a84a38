const INITIAL_CAPACITY = 4
const IDLE_CAPACITY = 256

/** A growable double-ended queue. `Array.shift` is linear on long arrays. */
export class Fifo<T> {
  length = 0
  private items: (T | undefined)[] = blank(INITIAL_CAPACITY)
  private head = 0

  /** The item at `index` from the front. */
  at(index: number): T | undefined {
    return index < this.length ? this.items[(this.head + index) & (this.items.length - 1)] : undefined
  }

  push(item: T): void {
    if (this.length === this.items.length) this.grow()
    this.items[(this.head + this.length++) & (this.items.length - 1)] = item
  }

  unshift(item: T): void {
    if (this.length === this.items.length) this.grow()
    this.head = (this.head - 1) & (this.items.length - 1)
    this.items[this.head] = item
    this.length++
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined
    const item = this.items[this.head]
    this.items[this.head] = undefined
    this.head = (this.head + 1) & (this.items.length - 1)
    if (--this.length === 0 && this.items.length > IDLE_CAPACITY) {
      this.items = blank(INITIAL_CAPACITY)
      this.head = 0
    }
    return item
  }

  /** Removes every item and returns them in order. */
  drain(): T[] {
    return Array.from({ length: this.length }, () => this.shift() as T)
  }

  private grow(): void {
    const items = blank<T>(this.length * 2)
    for (let index = 0; index < this.length; index++) items[index] = this.at(index)
    this.items = items
    this.head = 0
  }
}

export function blank<T>(length: number): (T | undefined)[] {
  // oxlint-disable-next-line no-new-array -- Array.from is ten times slower
  return new Array<T | undefined>(length)
}
