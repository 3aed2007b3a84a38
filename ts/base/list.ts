/** An item's place in a {@link List}. */
export interface Node<T> {
  readonly item: T
  previous: Node<T> | undefined
  next: Node<T> | undefined
}

/** A doubly linked list, for queues whose items may leave from the middle. */
export class List<T> {
  length = 0
  first: Node<T> | undefined = undefined
  last: Node<T> | undefined = undefined

  push(item: T): Node<T> {
    return this.link({ item, previous: this.last, next: undefined })
  }

  unshift(item: T): Node<T> {
    return this.link({ item, previous: undefined, next: this.first })
  }

  insertBefore(next: Node<T>, item: T): Node<T> {
    return this.link({ item, previous: next.previous, next })
  }

  /** The node must be in this list. It keeps its `next`, so a loop may remove the node that it is at. */
  remove({ previous, next, item }: Node<T>): T {
    if (previous) previous.next = next
    else this.first = next
    if (next) next.previous = previous
    else this.last = previous
    this.length--
    return item
  }

  shift(): T | undefined {
    return this.first && this.remove(this.first)
  }

  *[Symbol.iterator](): Generator<T> {
    for (let node = this.first; node; node = node.next) yield node.item
  }

  private link(node: Node<T>): Node<T> {
    if (node.previous) node.previous.next = node
    else this.first = node
    if (node.next) node.next.previous = node
    else this.last = node
    this.length++
    return node
  }
}
