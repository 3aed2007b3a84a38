import type { NetQueueError } from '../../base/errors.ts'
import type { Outbox } from '../../session/send/outbox.ts'
import type { Exchange, Part } from '../exchange.ts'
import { MAX_SUBSCRIPTIONS } from '../limits.ts'
import { Kind, Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import { check, faultOf, Matcher } from './matcher.ts'
import { queueFull, reportLost, Tally } from './tally.ts'

/** So much may always wait for a subscriber's link, so that a burst does not overrun one that keeps up. */
const MIN_BACKLOG = 1024 * 1024

/** A peer that subscribes. */
interface Listener {
  readonly peer: Peer
  readonly outbox: Outbox
  readonly tally: Tally
  readonly interests: Map<number, Interest>
  /** What may wait for it, and whether it would sooner lose new messages than old ones. Undefined after a change. */
  policy: { limit: number; keepsOldest: boolean } | undefined
}

/** One of its subscriptions. */
interface Interest {
  readonly queueBytes: number
  readonly keepsOldest: boolean
  remove(): void
}

interface Audience {
  readonly listeners: readonly Listener[]
  readonly outboxes: readonly Outbox[]
}

/** Knows what the peers subscribe to, and sends them that. */
export class Publisher implements Part {
  private readonly exchange: Exchange
  private readonly listeners = new Map<string, Listener>()
  private readonly matcher = new Matcher(audienceOf)

  constructor(exchange: Exchange) {
    this.exchange = exchange
  }

  publish(topic: string, data: unknown): number {
    const { ports, refusal } = this.exchange
    const audience = this.matcher.match(topic)
    if (!audience) check(topic, 'topic')
    if (refusal) throw refusal
    let { listeners, outboxes } = audience as Audience
    let count = listeners.length
    for (const listener of listeners) {
      if (this.admits(listener)) continue
      outboxes = outboxes.filter((outbox) => outbox !== listener.outbox)
      if (!listener.peer.contact.open) count--
    }
    const { fanOut, codec } = ports.topics
    if (outboxes.length > 0)
      fanOut.offer(codec, new Packet(Kind.publication, 0, 0, 0, topic, data), outboxes, this.overrule)
    return count
  }

  joined(): void {}

  control(peer: Peer, packet: Packet): void {
    const { kind, id } = packet
    if (kind === Kind.subscribe) this.subscribe(peer, packet)
    else if (kind === Kind.unsubscribe) this.unsubscribe(this.listeners.get(peer.id), id)
    else if (kind === Kind.unread && this.listeners.has(peer.id)) {
      const text = `a subscription at ${peer.contact.label} is full, and has dropped messages`
      reportLost(this.exchange, peer, id, queueFull(peer, text))
    }
  }

  read(): void {}

  relinked(peer: Peer): void {
    if (peer.draining) this.matcher.forget()
  }

  left(peer: Peer, error: NetQueueError): void {
    for (const { remove } of this.listeners.get(peer.id)?.interests.values() ?? []) remove()
    this.listeners.delete(peer.id)
    reportLost(this.exchange, peer, peer.unpublished, error)
  }

  closed(): void {}

  private subscribe(peer: Peer, { id, a: kibibytes, b: overflow, text: pattern }: Packet): void {
    const { contact } = peer
    if (contact.end) return
    const listener = this.listeners.get(peer.id) ?? {
      peer,
      outbox: contact.outbox(this.exchange.ports.topics),
      tally: new Tally(this.exchange, peer, Kind.unsent),
      interests: new Map<number, Interest>(),
      policy: undefined,
    }
    const { interests } = listener
    if (interests.size >= MAX_SUBSCRIPTIONS || interests.has(id) || faultOf(pattern, true)) {
      return contact.violated(`a malformed subscription, or more than ${MAX_SUBSCRIPTIONS}`)
    }
    this.listeners.set(peer.id, listener)
    listener.policy = undefined
    interests.set(id, {
      queueBytes: kibibytes * 1024,
      keepsOldest: overflow === 1,
      remove: this.matcher.add(pattern, listener),
    })
  }

  private unsubscribe(listener: Listener | undefined, id: number): void {
    listener?.interests.get(id)?.remove()
    if (listener?.interests.delete(id)) listener.policy = undefined
  }

  /** The subscriber names its limit, but cannot make this side hold more than it would for its own unread messages. */
  private policyOf(listener: Listener): NonNullable<Listener['policy']> {
    if (listener.policy) return listener.policy
    const interests = [...listener.interests.values()]
    const wanted = interests.reduce((sum, { queueBytes }) => sum + queueBytes, 0)
    const limit = Math.max(Math.min(wanted, this.exchange.host.settings.connection.queueBytes), MIN_BACKLOG)
    return (listener.policy = { limit, keepsOldest: interests.every(({ keepsOldest }) => keepsOldest) })
  }

  private admits(listener: Listener): boolean {
    const { outbox, peer } = listener
    const waiting = outbox.cost - outbox.window.cost
    if (!peer.contact.open) return false
    if (waiting <= MIN_BACKLOG) return true
    const { limit } = this.policyOf(listener)
    return waiting <= limit || this.makeRoom(listener, (limit * 7) / 8)
  }

  /** Drops old messages down to `cost`, or else the new one. Returns whether that one is to be sent. */
  private makeRoom(listener: Listener, cost: number): boolean {
    const { outbox, peer, tally } = listener
    const { keepsOldest } = this.policyOf(listener)
    const reason = (): NetQueueError => queueFull(peer, `${peer.contact.label} takes its topics too slowly`)
    tally.add(keepsOldest ? 1 : outbox.shed(cost), reason)
    return !keepsOldest
  }

  private readonly overrule = (outbox: Outbox, refusal: NetQueueError): boolean => {
    const listener = this.listeners.get(outbox.owner.peer) as Listener
    if (refusal.code === 'QUEUE_FULL') return this.makeRoom(listener, (outbox.cost - outbox.window.cost) / 2)
    listener.tally.add(1, () => refusal)
    return false
  }
}

/** A draining server gets nothing more once its successor subscribes. */
function audienceOf(matches: Listener[]): Audience {
  const all = [...new Set(matches)]
  const staying = all.filter(({ peer }) => !peer.draining)
  const listeners = staying.length > 0 ? staying : all
  return { listeners, outboxes: listeners.map(({ outbox }) => outbox) }
}
