import { MAX_OBJECTS, within } from './format.ts'

/** Comparing this many objects is cheaper than hashing one. */
const FEW = 32

/** @internal Numbers the objects of a message in the order that they are met. */
export class Seen {
  private readonly first = Array.from<object | undefined>({ length: FEW })
  private count = 0
  private all: Map<object | undefined, number> | undefined = undefined

  /** Returns the number of an object that was met before. Otherwise gives it the next number, and returns -1. */
  add(value: object): number {
    const { first, count } = this
    if (count === FEW) return this.addHashed(value)
    for (let index = 0; index < count; index++) if (first[index] === value) return index
    first[this.count++] = value
    return -1
  }

  private addHashed(value: object): number {
    const all = (this.all ??= new Map(this.first.map((object, index) => [object, index])))
    const index = all.get(value)
    if (index !== undefined) return index
    within(all.size + 1, MAX_OBJECTS, 'objects')
    all.set(value, all.size)
    return -1
  }

  clear(): void {
    for (let index = 0; index < this.count; index++) this.first[index] = undefined
    this.count = 0
    this.all = undefined
  }
}
