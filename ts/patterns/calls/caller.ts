import { onAbort } from '../../base/abort.ts'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import { gone } from '../../queue/peers.ts'
import { quiet } from '../../session/send/receipt.ts'
import type { Exchange, Part } from '../exchange.ts'
import { MAX_CALLS, MAX_HANDLERS } from '../limits.ts'
import { Kind, type Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import { Call, type CallSettings, type Outcome, Refusal } from './call.ts'
import { Deadlines } from './deadlines.ts'
import { Dispatcher } from './dispatcher.ts'
import { errorOf, withOutcome } from '../errors.ts'
import { type Flight, Provider } from './provider.ts'

/** So many calls under way are kept in two batches, which the benchmark's `calls` needs. */
const WORTH_HALVING = 64

/** The calling side: takes each call from its start to its result, through refusals, lost peers and attempts. */
export class Caller implements Part {
  private readonly exchange: Exchange
  private readonly dispatcher: Dispatcher
  private readonly deadlines: Deadlines
  /** The calls that pause before their next attempt. */
  private readonly pausing = new Set<Call>()
  private started = 0
  private unsettled = 0

  constructor(exchange: Exchange) {
    this.exchange = exchange
    this.dispatcher = new Dispatcher(exchange, (call, error) => this.fail(call, error))
    this.deadlines = new Deadlines(exchange.clock, (call) => this.expire(call))
  }

  call(name: string, input: unknown, settings: CallSettings): Promise<unknown> {
    const { signal } = settings
    if (signal?.aborted) return Promise.reject(signal.reason)
    const call = new Call(name, input, settings, ++this.started, this.exchange.clock.now())
    if (this.unsettled++ === 0) this.exchange.hold()
    this.deadlines.add(call)
    if (signal) call.unwatch = onAbort(signal, () => this.settle(call) && call.reject(signal.reason))
    if (this.unsettled <= MAX_CALLS) this.route(call)
    else this.fail(call, new NetQueueError('QUEUE_FULL', `${MAX_CALLS} calls are under way already; await some`))
    return call.promise
  }

  joined(peer: Peer): void {
    const { providers, lines } = this.dispatcher
    providers.set(peer.id, new Provider(peer))
    for (const call of [...lines.calls(peer.id), ...(peer.contact.supported ? [] : lines.calls(''))]) this.review(call)
  }

  control(peer: Peer, packet: Packet): void {
    const { dispatcher } = this
    const provider = this.providerOf(peer)
    const share = provider.shares.get(packet.a)
    switch (packet.kind) {
      case Kind.clock:
        return provider.setClock(packet.a, this.exchange.clock.now())
      case Kind.offer:
        if (!dispatcher.directory.has(packet.text))
          for (const call of dispatcher.lines.of('')?.get(packet.text) ?? []) call.offered = true
        if (dispatcher.directory.add(provider, packet)) return
        return peer.contact.violated(`a malformed offer, or more than ${MAX_HANDLERS}`)
      case Kind.withdraw:
        dispatcher.directory.remove(provider, packet.a)
        return dispatcher.lines.calls(peer.id).forEach((call) => this.review(call))
      case Kind.refusal:
        return this.refused(provider, packet)
      case Kind.turn:
        return share && dispatcher.takeTurn(provider, share, packet.b)
      case Kind.farewell:
        provider.leaving = true
        return this.takeBack(provider.flights.all().filter(({ id }) => id > packet.id))
    }
  }

  read(peer: Peer): void {
    const provider = this.providerOf(peer)
    // Results tend to bring new calls. If all went as one batch, each side would idle while the other works on it.
    provider.untilFlush = provider.flights.size >= WORTH_HALVING ? provider.flights.size >> 1 : 0
    for (let packet; (packet = peer.take(this.exchange.ports.results));) {
      const flight = provider.flights.get(packet.id)
      const call = flight && this.dispatcher.land(flight)
      if (call) this.answered(call, peer, packet)
    }
    this.dispatcher.feed(provider)
  }

  relinked(peer: Peer): void {
    const provider = this.providerOf(peer)
    const { clock, host } = this.exchange
    provider.failover?.cancel()
    if (peer.contact.end) return
    if (!peer.contact.connected || peer.draining) this.recall(provider)
    if (peer.contact.connected) this.dispatcher.feed(provider)
    else provider.failover = clock.after(host.settings.session.failover, () => this.failOver(provider))
  }

  left(peer: Peer, error: NetQueueError): void {
    const { providers, directory, lines } = this.dispatcher
    const provider = this.providerOf(peer)
    provider.failover?.cancel()
    providers.delete(peer.id)
    for (const service of provider.shares.keys()) directory.remove(provider, service)
    this.takeBack(provider.newest(peer.unsent))
    for (const flight of provider.flights.all()) {
      const call = this.dispatcher.land(flight)
      if (call) this.retry(call, error, 'unknown')
    }
    for (const call of lines.calls(peer.id)) this.review(call)
  }

  closing(): void {
    // Calls that wait for credit would hold up the goodbye.
    const recalled = [...this.dispatcher.providers.values()].flatMap((provider) => this.unsent(provider))
    this.exchange.later(() => {
      this.takeBack(recalled)
      this.closed(this.exchange.refusal as NetQueueError)
    })
  }

  closed(error: NetQueueError): void {
    for (const call of [...this.dispatcher.lines.calls(), ...this.pausing]) this.fail(call, error)
    this.deadlines.stop()
  }

  private providerOf(peer: Peer): Provider {
    return this.dispatcher.providers.get(peer.id) as Provider
  }

  private route(call: Call): void {
    const { refusal } = this.exchange
    if (refusal) this.fail(call, refusal)
    else if (this.dispatcher.submit(call)) this.review(call)
  }

  /** Fails a call that waits, if it waits in vain. */
  private review(call: Call): void {
    const { exchange } = this
    const { name, settings } = call
    const { providers, directory } = this.dispatcher
    const { purpose, wire } = exchange.host.settings
    if (wire === 'python') return this.fail(call, new NetQueueError('UNSUPPORTED', 'the Python wire has no calls'))
    if (settings.to === '') {
      call.offered ||= directory.has(name)
      const [server] = purpose === 'client' && providers.size === 1 ? providers.values() : []
      if (server && !server.peer.contact.supported) this.fail(call, server.peer.unsupported('calls'))
      return
    }
    if (!exchange.knows(settings.to)) return this.fail(call, exchange.refusal ?? gone(settings.to))
    const provider = providers.get(settings.to)
    if (!provider || provider.offers.has(name)) return
    const { peer } = provider
    if (!peer.contact.supported) return this.fail(call, peer.unsupported('calls'))
    // Its offer may be on its way.
    peer.sync(() => {
      const text = `${peer.contact.label} does not serve ${JSON.stringify(name)}`
      if (call.place && !provider.offers.has(name))
        this.fail(call, new NetQueueError('NO_HANDLER', text, { peer: peer.id }))
    })
  }

  private answered(call: Call, { id: peer, contact }: Peer, packet: Packet): void {
    const { codec } = this.exchange
    if (packet.kind === Kind.result) {
      try {
        const result = packet.body?.decode(codec)
        if (this.settle(call)) call.resolve(result)
      } catch (cause) {
        const text = `the result of ${JSON.stringify(call.name)} from ${contact.label} cannot be decoded: ${reasonOf(cause)}`
        this.fail(call, new NetQueueError('DECODE', text, { cause, peer }), 'failed')
      }
      return
    }
    const cause = errorOf(packet, codec)
    const what = packet.kind === Kind.thrown ? 'failed' : 'has a result that cannot be sent'
    const text = `${JSON.stringify(call.name)} at ${contact.label} ${what}: ${cause.message}`
    const error = new NetQueueError('REMOTE', text, { cause, peer })
    if (packet.kind === Kind.thrown) this.retry(call, error, 'failed')
    else this.fail(call, error, 'failed')
  }

  private refused({ flights, peer }: Provider, { id, a: reason, text }: Packet): void {
    const flight = flights.get(id)
    const call = flight && this.dispatcher.land(flight)
    if (flight && reason === Refusal.busy) flight.share.allowance = 0
    if (!call) return
    if (reason !== Refusal.undecodable) return this.route(call)
    const problem = `${peer.contact.label} cannot decode the input of ${JSON.stringify(call.name)}: ${text}`
    this.fail(call, new NetQueueError('DECODE', problem, { peer: peer.id }))
  }

  /** Takes the calls that have not left out of the session. Their flights are still to be landed. */
  private unsent(provider: Provider): Flight[] {
    const { contact } = provider.peer
    return contact.end ? [] : provider.newest(contact.recall(this.exchange.ports.calls))
  }

  private recall(provider: Provider): void {
    // The end of a turn may be among what is taken back, and then no other turn would come.
    for (const share of provider.shares.values()) share.allowance = Infinity
    this.takeBack(this.unsent(provider))
  }

  /** Moves calls that are known not to have started. That uses no attempt. */
  private takeBack(flights: readonly Flight[]): void {
    const open = flights.filter(({ provider, id }) => provider.flights.get(id))
    for (const call of open.map((flight) => this.dispatcher.land(flight))) if (call) this.route(call)
  }

  private failOver({ flights, peer }: Provider): void {
    const text = `${peer.contact.label} has had no link for session.failover`
    for (const flight of flights.all()) {
      const { call } = flight
      if (!call || call.attempts + 1 >= call.settings.attempts) continue
      this.dispatcher.abandon(flight)
      this.retry(call, new NetQueueError('SESSION_LOST', text, { peer: peer.id }), 'unknown')
    }
  }

  /** An attempt is over without a result. */
  private retry(call: Call, error: NetQueueError, outcome: Outcome): void {
    if (call.settled) return
    if (++call.attempts >= call.settings.attempts || this.exchange.refusal) return this.fail(call, error, outcome)
    call.failure = error
    if (call.outcome !== 'unknown') call.outcome = outcome
    try {
      const pause = call.backoff()
      if (call.settled) return
      this.pausing.add(call)
      call.pause = this.exchange.clock.after(pause, () => this.pausing.delete(call) && this.route(call))
    } catch (reason) {
      if (this.settle(call)) call.reject(reason)
    }
  }

  private expire(call: Call): void {
    const { name, settings, flight, failure: cause } = call
    const [what, time] = [JSON.stringify(name), `${settings.timeout} ms`]
    if (flight) {
      const { id, contact } = flight.peer
      const text = `${what} had no result from ${contact.label} within ${time}`
      return this.fail(call, new NetQueueError('TIMEOUT', text, { cause, peer: id }), 'unknown')
    }
    if (!call.offered && settings.to === '') {
      const { size } = this.dispatcher.providers
      const text = `no peer served ${what} within ${time}; ${size === 1 ? 'there is 1 peer' : `there are ${size} peers`}`
      return this.fail(call, new NetQueueError('NO_HANDLER', text))
    }
    const why = cause ? `its last attempt ended so: ${cause.message}` : 'no peer had a link and a free slot for it'
    const peer = settings.to || undefined
    this.fail(call, new NetQueueError('TIMEOUT', `${what} had no result within ${time}; ${why}`, { cause, peer }))
  }

  private fail(call: Call, error: NetQueueError, outcome = call.outcome): void {
    if (!this.settle(call)) return
    // The application's own close is no news to it.
    if (error.code === 'CLOSED' && !this.exchange.host.status.failure) quiet(call.promise)
    call.reject(withOutcome(error, outcome))
  }

  /** Takes a call out of everything. False if that has been done. */
  private settle(call: Call): boolean {
    if (call.settled) return false
    call.settled = true
    this.deadlines.remove(call)
    call.unwatch?.()
    if (call.place) this.dispatcher.lines.remove(call)
    if (call.flight) this.dispatcher.abandon(call.flight)
    if (call.pause && this.pausing.delete(call)) call.pause.cancel()
    if (--this.unsettled === 0) this.exchange.release()
    return true
  }
}
