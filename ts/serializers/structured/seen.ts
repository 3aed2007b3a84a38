/** So many objects are searched one by one. */
const FEW = 16

/**
 * @internal The objects of one message, numbered in order. One `Map` for all messages would be slower: V8 links each
 * table that it clears to the next, so all of them, and the objects in them, would survive the young collections.
 */
export class Seen {
  size = 0
  private readonly first: object[] = []
  private rest: Map<object, number> | undefined = undefined

  /** -1 for an object that is new. */
  indexOf(object: object): number {
    return this.rest ? (this.rest.get(object) ?? -1) : this.first.indexOf(object)
  }

  add(object: object): void {
    if (this.size < FEW) this.first.push(object)
    else (this.rest ??= new Map(this.first.map((each, index) => [each, index]))).set(object, this.size)
    this.size++
  }
}
