import { List } from '../base/list.ts'
import type { Budget } from '../session/budget.ts'
import { Inbox } from '../session/receive/inbox.ts'

/** A channel's inboxes, and whose turn it is. Peers take turns, so that a busy one cannot starve the others. */
export class ReadyPeers {
  /** Inboxes that still hold messages of a peer that has left. */
  orphans = 0
  /** The inboxes that hold something, the next to be read first. */
  readonly line = new List<Inbox>()
  private readonly channel: string
  private readonly budget: Budget
  private readonly inboxes = new Map<string, Inbox>()
  private choices = 0

  constructor(channel: string, budget: Budget) {
    this.channel = channel
    this.budget = budget
  }

  get size(): number {
    return this.inboxes.size
  }

  get(peer: string): Inbox | undefined {
    return this.inboxes.get(peer)
  }

  /** The peer's inbox, for a session to fill. */
  open(peer: string): Inbox {
    const inbox = this.inboxes.get(peer)
    if (inbox && !inbox.source) this.orphans--
    return inbox ?? this.create(peer)
  }

  /** The peer's inbox, even if that has to be made again after the peer has left. */
  reopen(peer: string): Inbox {
    if (!this.inboxes.has(peer)) this.orphans++
    return this.inboxes.get(peer) ?? this.create(peer)
  }

  leave(peer: string): void {
    const inbox = this.inboxes.get(peer)
    if (!inbox?.source) return
    inbox.source = undefined
    this.orphans++
    this.update(inbox)
  }

  /** Call this after an inbox has changed. */
  update(inbox: Inbox): void {
    if (!inbox.source) inbox.account()
    if (inbox.first) return void (inbox.place ??= this.line.push(inbox))
    if (inbox.place) this.line.remove(inbox.place)
    inbox.place = undefined
    if (!inbox.source && this.inboxes.get(inbox.peer) === inbox && this.inboxes.delete(inbox.peer)) this.orphans--
  }

  /** The inbox to read next, of all or of those named. */
  pick(from: readonly string[] | undefined): Inbox | undefined {
    const { line } = this
    if (from) return this.pickNamed(from)
    // A serializer that reads from the queue finds the inbox that is being read still in line, and perhaps empty.
    while (line.first && !line.first.item.first) this.update(line.first.item)
    const inbox = line.first?.item
    if (inbox && line.length > 1) inbox.place = line.push(line.shift() as Inbox)
    return inbox
  }

  /** The one that a choice among several peers has passed over for longest. */
  private pickNamed(from: readonly string[]): Inbox | undefined {
    let best: Inbox | undefined
    for (const peer of from) {
      const inbox = this.inboxes.get(peer)
      if (inbox?.first && (!best || inbox.chosen < best.chosen)) best = inbox
    }
    if (best && from.length > 1) best.chosen = ++this.choices
    return best
  }

  private create(peer: string): Inbox {
    const inbox = new Inbox(peer, this.channel, this.budget)
    this.inboxes.set(peer, inbox)
    return inbox
  }
}
