import type { NetQueueError } from '../../base/errors.ts'
import type { Exchange } from '../exchange.ts'
import { Kind, Packet } from '../packet.ts'
import type { Attempt, Call } from './call.ts'
import { Lines } from './lines.ts'
import { Directory, type Flight, type Offer, type Provider, type Share } from './provider.ts'

/** Chooses a peer for each call and sends it there. A call waits here until a peer has a slot and a link for it. */
export class Dispatcher {
  readonly providers = new Map<string, Provider>()
  readonly directory = new Directory()
  readonly lines = new Lines()
  private readonly exchange: Exchange
  private readonly refused: (call: Call, error: NetQueueError) => void
  private sent = 0

  /** `refused` is told of a call that cannot be sent anywhere. */
  constructor(exchange: Exchange, refused: (call: Call, error: NetQueueError) => void) {
    this.exchange = exchange
    this.refused = refused
  }

  /** Sends a call, or lets it wait. Returns whether it waits. */
  submit(call: Call): boolean {
    const offer = this.lines.has(call) ? undefined : this.choose(call)
    if (offer) this.send(call, offer)
    else this.lines.add(call)
    return call.place !== undefined
  }

  /** Sends the calls that can go, now that something has changed at one peer. The oldest goes first. */
  feed({ peer }: Provider): void {
    const { lines } = this
    while (lines.size > 0) {
      let oldest: Call | undefined
      let chosen: Offer | undefined
      for (const to of ['', peer.id]) {
        for (const line of lines.of(to)?.values() ?? []) {
          const call = line.first?.item as Call
          const offer = oldest && oldest.order < call.order ? undefined : this.choose(call)
          if (offer) [oldest, chosen] = [call, offer]
        }
      }
      if (!oldest || !chosen) return
      lines.remove(oldest)
      this.send(oldest, chosen)
    }
  }

  /** Uses the slots that a busy service has set aside for this caller, and tells it whether more are wanted. */
  takeTurn(provider: Provider, share: Share, slots: number): void {
    const { lines, exchange } = this
    const { contact, id, draining } = provider.peer
    share.allowance = slots
    this.feed(provider)
    const more = share.offers.some(({ name }) => lines.of(id)?.has(name) || (!draining && lines.of('')?.has(name)))
    share.allowance = more ? 0 : Infinity
    if (!contact.open) return
    contact.send(exchange.ports.calls, new Packet(Kind.turnOver, 0, share.service, Number(more)), true)
    provider.posted++
  }

  /** Frees a flight's slot, and returns its call if that still waits for it. */
  land(flight: Flight): Call | undefined {
    const { call, provider, share, id } = flight
    provider.flights.delete(id)
    share.running--
    if (call) call.flight = undefined
    return call
  }

  /** Lets a call go on without its flight, whose peer is told to stop. */
  abandon(flight: Attempt): void {
    ;(flight.call as Call).flight = undefined
    flight.call = undefined
    flight.peer.tell(new Packet(Kind.cancel, flight.id))
  }

  private choose(call: Call): Offer | undefined {
    const { name, settings } = call
    if (settings.to !== '') {
      const offer = this.providers.get(settings.to)?.offers.get(name)
      return offer && isFree(offer) ? offer : undefined
    }
    let best: Offer | undefined
    let least = Infinity
    for (const offer of this.directory.offers(name)) {
      const { share, provider } = offer
      const { peer } = provider
      // A handler may need to call its caller back, or the drain would wait for it in vain.
      if (!isFree(offer) || (peer.draining && peer.running === 0)) continue
      const load = share.running / share.concurrency + (peer.draining ? 2 : peer.id === call.failure?.peer ? 1 : 0)
      if (load > least || (load === least && provider.chosen > (best as Offer).provider.chosen)) continue
      best = offer
      least = load
    }
    return best
  }

  private send(call: Call, { provider, share, handler }: Offer): void {
    const { calls } = this.exchange.ports
    const id = ++provider.lastId
    call.offered = true
    try {
      const packet = new Packet(Kind.call, id, handler, provider.deadlineOf(call), '', call.input)
      if (!provider.peer.contact.send(calls, packet, true)) this.congest(provider)
    } catch (error) {
      return this.refused(call, error as NetQueueError)
    }
    provider.chosen = ++this.sent
    share.running++
    share.allowance--
    const flight = { id, peer: provider.peer, provider, share, ordinal: ++provider.posted, call }
    call.flight = flight
    provider.flights.set(id, flight)
    if (--provider.untilFlush === 0) provider.peer.contact.flush()
    // Its serializer may have aborted it.
    if (call.settled) this.abandon(flight)
  }

  private congest(provider: Provider): void {
    provider.congested = true
    provider.peer.contact.whenRoomy(this.exchange.ports.calls, () => {
      provider.congested = false
      this.feed(provider)
    })
  }
}

function isFree({ share, provider }: Offer): boolean {
  return share.running < share.concurrency && share.allowance > 0 && provider.ready
}
