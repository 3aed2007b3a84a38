import { onAbort } from '../../base/abort.ts'
import { ConnectionError, NetQueueError } from '../../base/errors.ts'
import { quiet } from '../../session/send/receipt.ts'
import type { Exchange, Part } from '../exchange.ts'
import { MAX_SUBSCRIPTIONS } from '../limits.ts'
import { Kind, Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import { Feed, type FeedLimits } from './feed.ts'
import { Matcher } from './matcher.ts'
import { queueFull, reportLost, Tally } from './tally.ts'
import type { Subscription } from './types.ts'

interface Entry {
  /** What tells a peer of it. */
  readonly packet: Packet
  readonly feed: Feed
  /** Until its `ready` has settled. */
  readiness: { resolve(): void; reject(reason: unknown): void } | undefined
  readonly cleanUps: (() => void)[]
}

/** Tells the peers of this side's subscriptions, in each session anew, and hands out what they publish. */
export class Subscriber implements Part {
  private readonly exchange: Exchange
  private readonly entries = new Set<Entry>()
  private readonly matcher = new Matcher((feeds: Feed[]) => feeds)
  private readonly tallies = new WeakMap<Peer, Tally>()
  /** For each peer, those who wait to hear that it is up to date, or that it has no link. */
  private readonly waiting = new Map<Peer, Set<() => void>>()
  private readonly isClient: boolean
  private lastId = 0

  constructor(exchange: Exchange) {
    this.exchange = exchange
    this.isClient = exchange.host.settings.purpose === 'client'
  }

  subscribe(pattern: string, limits: FeedLimits, signal: AbortSignal | undefined): Subscription {
    const { exchange, entries } = this
    if (entries.size >= MAX_SUBSCRIPTIONS)
      throw new RangeError(`a communicator has at most ${MAX_SUBSCRIPTIONS} subscriptions`)
    const kibibytes = Math.min(Math.ceil(limits.queueBytes / 1024), 2 ** 32 - 1)
    const packet = new Packet(Kind.subscribe, ++this.lastId, kibibytes, Number(limits.keepsOldest), pattern)
    const feed = new Feed(exchange, limits, (peer) => this.dropped(peer, pattern))
    const entry: Entry = { packet, feed, readiness: undefined, cleanUps: [this.matcher.add(pattern, feed)] }
    const ready = quiet(new Promise<void>((resolve, reject) => (entry.readiness = { resolve, reject })))
    entries.add(entry)
    for (const peer of exchange.peers.values()) peer.tell(packet)
    this.begin(entry, signal)
    let closed: Promise<void> | undefined
    const close = (): Promise<void> => {
      feed.clear()
      this.remove(entry, {})
      return (closed ??= this.informed())
    }
    const subscription: Subscription = {
      ready,
      close,
      next: () => feed.next(),
      return: (value: unknown) => (void close(), Promise.resolve({ done: true, value })),
      [Symbol.asyncIterator]: () => subscription,
      [Symbol.asyncDispose]: close,
    }
    return subscription
  }

  joined(peer: Peer): void {
    for (const entry of this.entries) peer.tell(entry.packet)
    if (this.isClient) for (const entry of this.entries) this.confirm(entry, peer)
  }

  control(peer: Peer, { kind, id }: Packet): void {
    if (kind !== Kind.unsent || this.lastId === 0) return
    const text = `${peer.contact.label} has dropped publications that this side took too slowly, or that were too long for it`
    reportLost(this.exchange, peer, id, queueFull(peer, text))
  }

  read(peer: Peer): void {
    for (let packet; (packet = peer.take(this.exchange.ports.topics));) {
      if (packet.kind !== Kind.publication) continue
      const feeds = this.matcher.match(packet.text)
      if (!feeds) return peer.contact.violated('a malformed topic')
      const item = { peer, topic: packet.text, body: packet.body }
      for (const feed of feeds) feed.add(item)
    }
  }

  relinked(peer: Peer): void {
    if (!peer.contact.connected) for (const done of this.waiting.get(peer) ?? []) done()
  }

  left(peer: Peer): void {
    this.relinked(peer)
    this.waiting.delete(peer)
  }

  closed(error: NetQueueError): void {
    for (const entry of this.entries) this.end(entry, error)
  }

  private begin(entry: Entry, signal: AbortSignal | undefined): void {
    const { refusal, host, peers } = this.exchange
    const abort = (): void => {
      entry.feed.clear()
      this.remove(entry, { reason: signal?.reason })
    }
    if (signal?.aborted) return abort()
    if (refusal) return this.end(entry, refusal)
    if (host.settings.wire === 'python')
      return this.end(entry, new NetQueueError('UNSUPPORTED', 'the Python wire has no topics'))
    if (signal) entry.cleanUps.push(onAbort(signal, abort))
    if (this.isClient) for (const peer of peers.values()) this.confirm(entry, peer)
    else void this.informed().then(() => confirmed(entry))
  }

  /** A client's subscription is ready when a server has it. */
  private confirm(entry: Entry, peer: Peer): void {
    if (!entry.readiness) return
    if (peer.contact.supported) peer.sync(() => confirmed(entry))
    else this.end(entry, peer.unsupported('topics'))
  }

  /** Resolves when every connected peer has read what it has been told. */
  private async informed(): Promise<void> {
    const peers = [...this.exchange.peers.values()].filter(
      ({ contact }) => contact.connected && contact.supported && contact.open,
    )
    const wait = (peer: Peer, resolve: () => void): void => {
      const waiting = this.waiting.get(peer) ?? new Set()
      const done = (): void => void (waiting.delete(done) && resolve())
      this.waiting.set(peer, waiting.add(done))
      peer.sync(done)
    }
    await Promise.all(peers.map((peer) => new Promise<void>((resolve) => wait(peer, resolve))))
  }

  private end(entry: Entry, error: NetQueueError): void {
    entry.readiness?.reject(error)
    this.remove(entry, error.code === 'CLOSED' ? {} : { reason: error })
  }

  private remove(entry: Entry, end: { reason?: unknown }): void {
    if (!this.entries.delete(entry)) return
    for (const cleanUp of entry.cleanUps) cleanUp()
    for (const peer of this.exchange.peers.values()) peer.tell(new Packet(Kind.unsubscribe, entry.packet.id))
    entry.readiness?.reject('reason' in end ? end.reason : new ConnectionError('CLOSED', 'the subscription was closed'))
    entry.feed.finish(end)
  }

  private dropped(peer: Peer, pattern: string): void {
    let tally = this.tallies.get(peer)
    if (!tally) this.tallies.set(peer, (tally = new Tally(this.exchange, peer, Kind.unread)))
    tally.add(1, () =>
      queueFull(
        peer,
        `the subscription to ${JSON.stringify(pattern)} is full; read it sooner, or raise its queueBytes`,
      ),
    )
  }
}

function confirmed(entry: Entry): void {
  entry.readiness?.resolve()
  entry.readiness = undefined
}
