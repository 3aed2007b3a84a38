import type { NetQueueError } from '../../base/errors.ts'
import { List, type Node } from '../../base/list.ts'
import { MORE } from '../../wire/frame.ts'
import { DeferredReceipts, Receipt } from './receipt.ts'

/** The heap that a put takes, roughly: with a receipt and perhaps a signal, and before it has a receipt. */
const RECEIPT_HEAP = 700
const DEFERRED_HEAP = 110
/** Once so many puts wait, further ones get their receipts later, in groups of this size. */
const GROUP = 1024

/** Messages that were given up. */
export interface Loss {
  readonly count: number
  readonly error: NetQueueError
  /** Some of them had no promise. */
  readonly posted: boolean
  /** The receipts of the others. */
  readonly receipts: readonly Receipt[]
  /** The calls of `flush` and `close` that fail for it. */
  readonly flushes?: readonly Receipt[]
  /** Some were posted after all those calls, so the next `flush` has to fail. */
  readonly unflushed?: boolean
}

/** The puts with the ordinals from `first` to `last`. They share a receipt, or are to get one each. */
interface Puts {
  first: number
  last: number
  readonly receipt: Receipt | DeferredReceipts
}

/** A `flush`, which answers for the messages up to `last`. */
interface Flush {
  readonly last: number
  readonly receipt: Receipt
}

/** Ends a wait before its time. */
export type Cancel = () => void

/** The calls that wait for one outbox: puts and flushes for their messages, by ordinal, and `writable` for room. */
export class Waits {
  /** The newest puts, if the next may share their promise. */
  sharing: { last: number; readonly receipt: Receipt } | undefined = undefined
  private readonly puts = new List<Puts>()
  private readonly flushes = new List<Flush>()
  private readonly room = new List<Receipt>()
  private deferred = 0
  /** Every message before this ordinal is finished. */
  private oldest = 0
  /** How many times the waits for room have been served. */
  private rooms = 0

  get heap(): number {
    return (this.puts.length + this.flushes.length) * RECEIPT_HEAP + this.deferred * DEFERRED_HEAP
  }

  /**
   * The promise of a put to this peer alone. Puts share one only if it is `shareable`: in one batch and within
   * credit. Otherwise a put could wait for, or fail with, a message that does not travel with it.
   */
  promise(ordinal: number, shareable: boolean): Promise<void> {
    const { sharing, puts } = this
    if (shareable && sharing?.last === ordinal - 1) {
      sharing.last++
      return sharing.receipt.promise
    }
    this.sharing = undefined
    if (shareable || puts.length < GROUP) {
      const wait = { first: ordinal, last: ordinal, receipt: new Receipt() }
      puts.push(wait)
      if (shareable) this.sharing = wait
      return wait.receipt.promise
    }
    let group = puts.last?.item as Puts
    if (group.receipt instanceof Receipt || group.last !== ordinal - 1 || ordinal - group.first === GROUP) {
      puts.push((group = { first: ordinal, last: ordinal, receipt: new DeferredReceipts() }))
    }
    group.last = ordinal
    this.deferred++
    return (group.receipt as DeferredReceipts).add()
  }

  addPut(ordinal: number, receipt: Receipt): Cancel {
    const node = this.puts.push({ first: ordinal, last: ordinal, receipt: receipt.retain() })
    return () => this.puts.remove(node).receipt instanceof Receipt && receipt.done()
  }

  addFlush(last: number, receipt: Receipt): Cancel {
    const node = this.flushes.push({ last, receipt: receipt.retain() })
    return () => last >= this.oldest && this.flushes.remove(node).receipt.done()
  }

  addRoom(receipt: Receipt): Cancel {
    const { rooms } = this
    const node = this.room.push(receipt.retain())
    return () => rooms === this.rooms && this.room.remove(node).done()
  }

  /** Marks the calls that wait for these entries, which are neighbours, as failed. They settle in their turn. */
  fail(entries: readonly { first: number; last: number; flags: number }[], error: NetQueueError): Loss {
    const { first } = entries[0]
    const { last } = entries[entries.length - 1]
    const flushes = [...this.flushes].filter((flush) => flush.last >= first)
    const flushed = flushes.at(-1)?.last ?? 0
    const receipts: Receipt[] = []
    const messagesAfter = (ordinal: number): number =>
      entries.reduce((sum, entry) => sum + (entry.flags & MORE ? 0 : overlap(entry, ordinal + 1, last)), 0)
    const count = messagesAfter(0)
    let [posts, unflushed] = [count, messagesAfter(flushed)]
    for (let node = this.puts.first; node && node.item.first <= last; node = node.next) {
      if (node.item.last < first) continue
      const { item } = (node = this.resolveGroup(node))
      if (item.last < first) continue
      receipts.push(item.receipt as Receipt)
      posts -= overlap(item, first, last)
      unflushed -= overlap(item, Math.max(first, flushed + 1), last)
    }
    const witnesses = flushes.map(({ receipt }) => receipt)
    for (const receipt of [...receipts, ...witnesses]) receipt.fail(error)
    this.sharing = undefined
    return { count, error, posted: posts > 0, receipts, flushes: witnesses, unflushed: unflushed > 0 }
  }

  /** Every message before the ordinal `oldest` is finished. */
  settle(oldest: number, congested: boolean): void {
    const { puts, flushes, room } = this
    this.oldest = oldest
    while (puts.first && puts.first.item.first < oldest && this.resolveGroup(puts.first).item.last < oldest) {
      ;((puts.shift() as Puts).receipt as Receipt).done()
    }
    while (flushes.first && flushes.first.item.last < oldest) flushes.shift()?.receipt.done()
    if (congested || room.length === 0) return
    this.rooms++
    while (room.first) room.shift()?.done()
  }

  /** Gives each put of a group its receipt and its own place in the list. Returns the place of the first. */
  private resolveGroup(node: Node<Puts>): Node<Puts> {
    const { first, receipt: group } = node.item
    if (group instanceof Receipt) return node
    const nodes = group
      .issue()
      .map((receipt, index) => this.puts.insertBefore(node, { first: first + index, last: first + index, receipt }))
    this.puts.remove(node)
    this.deferred -= nodes.length
    return nodes[0]
  }
}

/** How many ordinals of `range` lie from `first` to `last`. */
function overlap(range: { first: number; last: number }, first: number, last: number): number {
  return Math.max(Math.min(range.last, last) - Math.max(range.first, first) + 1, 0)
}
