const RENEWAL = 1024

/**
 * Calls by their IDs. V8 links each hash table that a `Map` has outgrown to the next, so in a map that lives long every
 * entry would survive the young collections. This one moves to a new map now and then.
 */
export class Table<T> {
  private map = new Map<number, T>()
  private untilRenewal = RENEWAL

  get size(): number {
    return this.map.size
  }

  get(id: number): T | undefined {
    return this.map.get(id)
  }

  set(id: number, item: T): void {
    if (--this.untilRenewal === 0) {
      this.map = new Map(this.map)
      this.untilRenewal = RENEWAL + 4 * this.map.size
    }
    this.map.set(id, item)
  }

  delete(id: number): void {
    this.map.delete(id)
  }

  /** A copy, the oldest first. */
  all(): T[] {
    return [...this.map.values()]
  }
}
