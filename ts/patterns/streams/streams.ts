import type { Duplex } from 'node:stream'
import { onAbort } from '../../base/abort.ts'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import { gone } from '../../queue/peers.ts'
import { isChannelName } from '../../wire/channel-name.ts'
import type { Exchange, Part } from '../exchange.ts'
import { MAX_CONTROL, MAX_HANDLERS, MAX_STREAMS } from '../limits.ts'
import { Kind, Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import { Blocks } from './blocks.ts'
import { Conduit } from './conduit.ts'
import type { Acceptor } from './types.ts'
import { type Account, Windows } from './windows.ts'

/** Why a peer has not accepted a stream. */
const Decline = { full: 1, absent: 2, undecodable: 4 } as const

/** A stream of this side's that no peer has accepted yet. */
interface Request {
  readonly conduit: Conduit
  readonly to: string | undefined
  readonly metadata: unknown
  /** The peers that have been asked whether their names are all known here, and those that have answered. */
  readonly asked: Map<Peer, boolean>
}

/** A peer, with its streams. Those that this side opened have even IDs, and the peer knows each by the ID beside it. */
interface Partner extends Account {
  readonly peer: Peer
  readonly names: Set<string>
  readonly conduits: Map<number, Conduit>
  /** How many of them the peer has opened. */
  incoming: number
}

interface Accepting {
  readonly acceptor: Acceptor
  open: number
  /** Set by its `close`. */
  idle: (() => void) | undefined
}

/** Finds a peer for each stream that is opened, and an acceptor for each that comes. */
export class Streams implements Part {
  private readonly exchange: Exchange
  private readonly windows: Windows
  private readonly partners = new Map<string, Partner>()
  private readonly acceptors = new Map<string, Accepting>()
  private readonly requests = new WeakMap<Conduit, Request>()
  /** The requests that have no peer. */
  private readonly waiting = new Set<Request>()
  /** The streams that have a peer share these, and let go of them with the last. */
  private blocks: Blocks | undefined
  private seated = 0
  private lastId = 0
  private reviewing = false

  constructor(exchange: Exchange) {
    this.exchange = exchange
    this.windows = new Windows(exchange.host.budget.total)
  }

  open(name: string, to: string | undefined, metadata: unknown, signal: AbortSignal | undefined): Duplex {
    const conduit = new Conduit(this.exchange, name)
    const { duplex } = conduit
    const request = { conduit, to, metadata, asked: new Map() }
    this.requests.set(conduit, request)
    conduit.whenOver.push(() => this.waiting.delete(request))
    if (signal?.aborted) return duplex.destroy(signal.reason)
    if (signal)
      duplex.once(
        'close',
        onAbort(signal, () => duplex.destroy(signal.reason)),
      )
    this.route(request)
    return duplex
  }

  /** Returns the function that stops this. */
  accept(name: string, acceptor: Acceptor): () => Promise<void> {
    const { acceptors, exchange } = this
    if (acceptors.has(name))
      throw new TypeError(`streams named ${JSON.stringify(name)} are accepted already; close that service first`)
    if (acceptors.size >= MAX_HANDLERS)
      throw new RangeError(`a communicator accepts streams of at most ${MAX_HANDLERS} names`)
    if (exchange.refusal) throw exchange.refusal
    const accepting: Accepting = { acceptor, open: 0, idle: undefined }
    acceptors.set(name, accepting)
    for (const { peer } of this.partners.values()) announce(peer, name, true)
    return () => {
      acceptors.delete(name)
      for (const { peer } of this.partners.values()) announce(peer, name, false)
      return accepting.open === 0 ? Promise.resolve() : new Promise((resolve) => (accepting.idle = resolve))
    }
  }

  joined(peer: Peer): void {
    this.partners.set(peer.id, { peer, names: new Set(), conduits: new Map(), incoming: 0, streams: 0, grown: 0 })
    for (const name of this.acceptors.keys()) announce(peer, name, true)
    this.review()
  }

  control(peer: Peer, packet: Packet): void {
    const { kind, a, text } = packet
    if (kind !== Kind.acceptor && kind !== Kind.credit && kind !== Kind.decline) return
    const { names, conduits } = this.partners.get(peer.id) as Partner
    const conduit = conduits.get(ownId(packet))
    if (kind === Kind.credit) conduit?.allow(a)
    else if (kind === Kind.decline) void (conduit?.accepted === false && this.declined(conduit, peer, packet))
    else if (a === 0) names.delete(text)
    else if (names.add(text).size <= MAX_HANDLERS && isChannelName(text)) this.review()
    else peer.contact.violated(`a malformed name of a stream, or more than ${MAX_HANDLERS}`)
  }

  read(peer: Peer): void {
    for (let packet; (packet = peer.take(this.exchange.ports.streams));) {
      const partner = this.partners.get(peer.id) as Partner
      if (packet.kind === Kind.open) this.opened(partner, packet)
      else partner.conduits.get(ownId(packet))?.receive(packet)
    }
  }

  relinked(): void {
    this.review()
  }

  left(peer: Peer, error: NetQueueError): void {
    const { conduits } = this.partners.get(peer.id) as Partner
    this.partners.delete(peer.id)
    for (const conduit of conduits.values()) conduit.cut(error)
    this.review()
  }

  closed(): void {
    this.review()
  }

  private review(): void {
    for (const request of this.waiting) this.route(request)
  }

  private route(request: Request): void {
    const { conduit, metadata } = request
    const choice = this.choose(request)
    if (!choice) return void this.waiting.add(request)
    this.waiting.delete(request)
    if (choice instanceof NetQueueError) return void conduit.duplex.destroy(choice)
    const id = (this.lastId += 2)
    try {
      choice.peer.contact.send(
        this.exchange.ports.streams,
        new Packet(Kind.open, id, 0, 0, conduit.name, metadata),
        true,
      )
      this.seat(conduit, choice, id)
    } catch (error) {
      conduit.duplex.destroy(error as NetQueueError)
    }
  }

  /** Where a stream goes, or why it can go nowhere. Undefined if it has to wait. */
  private choose({ conduit: { name }, to, asked }: Request): Partner | NetQueueError | undefined {
    const { exchange } = this
    const { purpose, wire } = exchange.host.settings
    if (exchange.refusal) return exchange.refusal
    if (wire === 'python') return new NetQueueError('UNSUPPORTED', 'the Python wire has no streams')
    if (to !== undefined && !exchange.knows(to)) return gone(to)
    const definite = to !== undefined || purpose === 'client'
    const all = to === undefined ? [...this.partners.values()] : [this.partners.get(to) ?? []].flat()
    const usable = all.filter(
      ({ peer: { contact, draining, running } }) => contact.open && (to || !draining || running > 0),
    )
    const willing = usable.filter(({ names }) => names.has(name))
    const linked = willing.filter(({ peer }) => peer.contact.connected)
    if (linked.length > 0) return linked.reduce((best, each) => (loadOf(each) < loadOf(best) ? each : best))
    if (willing.length > 0 || (definite && usable.length === 0)) return undefined
    // A peer's word that it accepts the name may be on its way.
    const unsure = usable.filter(
      ({ peer }) => peer.contact.supported && (definite || peer.contact.connected) && !asked.get(peer),
    )
    for (const { peer } of unsure.filter((each) => !asked.has(each.peer))) {
      asked.set(peer, false)
      peer.sync(() => asked.set(peer, true) && this.reviewLater())
    }
    if (unsure.length > 0) return undefined
    const peer = definite ? usable[0].peer : undefined
    if (peer && !peer.contact.supported) return peer.unsupported('streams')
    const text = `${peer ? `${peer.contact.label} accepts no` : 'no peer accepts a'} stream named ${JSON.stringify(name)}`
    return new NetQueueError('NO_HANDLER', text, { peer: peer?.id })
  }

  /** Once for many answers. */
  private reviewLater(): void {
    if (this.reviewing) return
    this.reviewing = true
    this.exchange.later(() => {
      this.reviewing = false
      this.review()
    })
  }

  private seat(conduit: Conduit, partner: Partner, id: number): void {
    const { windows } = this
    partner.conduits.set(id, conduit)
    partner.incoming += id % 2
    windows.open(partner)
    this.seated++
    const blocks = (this.blocks ??= new Blocks())
    const leave = (window: number): void => {
      partner.conduits.delete(id)
      partner.incoming -= id % 2
      windows.close(partner, window)
      if (--this.seated === 0) this.blocks = undefined
    }
    conduit.seat = { peer: partner.peer, id, blocks, grow: (window) => windows.grow(partner, window), leave }
  }

  private declined(conduit: Conduit, { contact, id: peer }: Peer, { a: reason, text }: Packet): void {
    const stream = `the stream ${JSON.stringify(conduit.name)}`
    conduit.unseat()
    if (reason === Decline.absent) {
      this.partners.get(peer)?.names.delete(conduit.name)
      return this.route(this.requests.get(conduit) as Request)
    }
    const full = `${contact.label} has no room for ${stream}; end both directions of those that are open, or destroy them`
    conduit.duplex.destroy(
      reason === Decline.undecodable
        ? new NetQueueError('DECODE', `${contact.label} cannot decode the metadata of ${stream}: ${text}`, { peer })
        : new NetQueueError('QUEUE_FULL', full, { peer }),
    )
  }

  private opened(partner: Partner, packet: Packet): void {
    const { exchange } = this
    const { peer } = partner
    const { contact } = peer
    const id = ownId(packet)
    const accepting = this.acceptors.get(packet.text)
    const decline = (reason: number, text = ''): void =>
      peer.tell(new Packet(Kind.decline, id, reason, 0, peer.fit(text)))
    if (id % 2 === 0 || partner.conduits.has(id)) return contact.violated('a stream whose ID is not its to give')
    if (!contact.open) return
    if (!accepting) return decline(Decline.absent)
    const clogged = contact.unacknowledged(exchange.ports.streams) > MAX_CONTROL
    if (partner.incoming >= MAX_STREAMS || !this.windows.admits(partner) || clogged) return decline(Decline.full)
    let metadata
    try {
      metadata = packet.body?.decode(exchange.codec)
    } catch (cause) {
      return decline(Decline.undecodable, reasonOf(cause))
    }
    if (!contact.open) return
    const conduit = new Conduit(exchange, packet.text)
    accepting.open++
    conduit.whenOver.push(() => --accepting.open === 0 && accepting.idle?.())
    this.seat(conduit, partner, id)
    contact.send(exchange.ports.streams, new Packet(Kind.accept, id), true)
    conduit.start()
    void conduit.hand(accepting.acceptor, { peer: peer.id, metadata })
  }
}

function announce(peer: Peer, name: string, accepted: boolean): void {
  peer.tell(new Packet(Kind.acceptor, 0, Number(accepted), 0, name))
}

function ownId({ id }: Packet): number {
  return id % 2 === 0 ? id + 1 : id - 1
}

function loadOf({ peer, streams }: Partner): number {
  return streams + (peer.draining ? 2 * MAX_STREAMS : 0)
}
