import type { Timer } from '../../base/clock.ts'
import { isChannelName } from '../../wire/channel-name.ts'
import { MAX_HANDLERS, MAX_PEER_CALLS } from '../limits.ts'
import type { Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import type { Attempt, Call } from './call.ts'
import { Table } from './table.ts'

/** Two clocks may drift apart by this much. An estimate that is too early is corrected, by a refusal. */
const DRIFT = 1e-4
/** Deadlines are 32 bits of milliseconds, and wrap. One that is further off than this is not sent. */
const HORIZON = 2 ** 30

/** This caller's use of one service of a peer. */
export interface Share {
  readonly service: number
  readonly concurrency: number
  readonly offers: Offer[]
  running: number
  /** Calls that may still be sent: any number, or after a refusal those of its next turn. */
  allowance: number
}

/** A name that a peer serves. */
export interface Offer {
  readonly name: string
  readonly handler: number
  readonly provider: Provider
  readonly share: Share
}

/** An attempt that has been sent. It takes up a slot until the peer answers, even if nobody waits for that. */
export interface Flight extends Attempt {
  readonly provider: Provider
  readonly share: Share
  /** Its place among the messages on the channel for calls. */
  readonly ordinal: number
}

/** A peer, as a caller sees it. */
export class Provider {
  readonly peer: Peer
  readonly offers = new Map<string, Offer>()
  readonly shares = new Map<number, Share>()
  /** By their IDs, which rise. */
  readonly flights = new Table<Flight>()
  lastId = 0
  /** Messages sent on the channel for calls. */
  posted = 0
  /** When it was last chosen, counted in calls. */
  chosen = 0
  /** After so many more calls, they are written without waiting for the end of the turn. */
  untilFlush = 0
  /** That channel has no room. */
  congested = false
  /** It has said that it is closing. */
  leaving = false
  /** Runs while it has no link. */
  failover: Timer | undefined
  /** Its clock, as it last told it, and ours then. */
  private clock: { theirs: number; ours: number } | undefined

  constructor(peer: Peer) {
    this.peer = peer
  }

  /** It can be sent a call now. */
  get ready(): boolean {
    const { contact } = this.peer
    return !this.congested && !this.leaving && contact.connected && contact.open && this.flights.size < MAX_PEER_CALLS
  }

  setClock(theirs: number, ours: number): void {
    this.clock = { theirs, ours }
  }

  /** A deadline on the peer's clock, or 0 for none. With it, a call that is held up on its way does not start late. */
  deadlineOf({ deadline, settings }: Call): number {
    const { clock } = this
    if (!clock || settings.timeout > HORIZON) return 0
    return (clock.theirs + (deadline - clock.ours) * (1 - DRIFT)) >>> 0 || 1
  }

  /** The flights among the newest `count` messages on the channel for calls. */
  newest(count: number): Flight[] {
    return count === 0 ? [] : this.flights.all().filter(({ ordinal }) => ordinal > this.posted - count)
  }
}

/** Who serves what. */
export class Directory {
  private readonly byName = new Map<string, Set<Offer>>()

  has(name: string): boolean {
    return this.byName.has(name)
  }

  offers(name: string): Iterable<Offer> {
    return this.byName.get(name) ?? []
  }

  /** False if the offer breaks the rules. */
  add(provider: Provider, { id: handler, a: service, b: concurrency, text: name }: Packet): boolean {
    const { offers, shares } = provider
    if (offers.size >= MAX_HANDLERS || offers.has(name) || !isChannelName(name) || concurrency === 0) return false
    let share = shares.get(service)
    if (!share) shares.set(service, (share = { service, concurrency, offers: [], running: 0, allowance: Infinity }))
    const offer = { name, handler, provider, share }
    share.offers.push(offer)
    offers.set(name, offer)
    this.byName.set(name, (this.byName.get(name) ?? new Set<Offer>()).add(offer))
    return true
  }

  remove(provider: Provider, service: number): void {
    for (const offer of provider.shares.get(service)?.offers ?? []) {
      const others = this.byName.get(offer.name) as Set<Offer>
      provider.offers.delete(offer.name)
      if (others.delete(offer) && others.size === 0) this.byName.delete(offer.name)
    }
    provider.shares.delete(service)
  }
}
