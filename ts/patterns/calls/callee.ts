import { type NetQueueError, reasonOf } from '../../base/errors.ts'
import type { Exchange, Part } from '../exchange.ts'
import { MAX_HANDLERS, MAX_PEER_CALLS } from '../limits.ts'
import { Kind, Packet } from '../packet.ts'
import type { Peer } from '../peer.ts'
import { Refusal } from './call.ts'
import { errorPackets } from '../errors.ts'
import { Context } from './handlers.ts'
import { Slots } from './slots.ts'
import { Table } from './table.ts'
import type { Handler } from './types.ts'

interface Served {
  readonly number: number
  readonly concurrency: number
  readonly object: object
  readonly slots: Slots
  /** Set by its `close`. */
  idle: (() => void) | undefined
}

interface Entry {
  readonly name: string
  readonly handler: Handler
  readonly served: Served
}

/** A call whose handler has started. */
interface Run {
  readonly id: number
  readonly client: Client
  readonly served: Served
  readonly context: Context
  readonly size: number
  cancelled: boolean
}

/** A peer, as the serving side sees it. */
interface Client {
  readonly peer: Peer
  /** The calls whose handlers have returned a promise. */
  readonly runs: Table<Run>
  /** The bytes of their inputs. */
  held: number
  lastId: number
  /** Calls whose cancellations have overtaken them. */
  readonly cancelled: Set<number>
  /** Too many results wait for it. */
  clogged: boolean
}

/** The serving side: offers names to the peers, runs their calls and sends the results. */
export class Callee implements Part {
  private readonly exchange: Exchange
  private readonly clients = new Map<Peer, Client>()
  private readonly services = new Map<number, Served>()
  private readonly entries = new Map<number, Entry>()
  /** The clients whose calls are left unread for now, which holds them back. */
  private readonly paused = new Set<Client>()
  private numbers = 0
  private held = 0

  constructor(exchange: Exchange) {
    this.exchange = exchange
  }

  /** Returns the function that closes the service. */
  serve(object: object, handlers: ReadonlyMap<string, Handler>, concurrency: number): () => Promise<void> {
    const { entries, exchange } = this
    const taken = [...entries.values()].find(({ name }) => handlers.has(name))
    if (taken) throw new TypeError(`${JSON.stringify(taken.name)} is served already; close that service first`)
    if (entries.size + handlers.size > MAX_HANDLERS)
      throw new RangeError(`a communicator serves at most ${MAX_HANDLERS} names`)
    if (exchange.refusal) throw exchange.refusal
    const number = ++this.numbers
    const served = {
      number,
      concurrency,
      object,
      slots: new Slots(number, concurrency, exchange.clock),
      idle: undefined,
    }
    const added = Array.from(handlers, ([name, handler]) => [++this.numbers, { name, handler, served }] as const)
    this.services.set(number, served)
    for (const [id, entry] of added) entries.set(id, entry)
    for (const peer of this.clients.keys()) this.offer(peer, added)
    return () => this.close(served)
  }

  joined(peer: Peer): void {
    this.clients.set(peer, { peer, runs: new Table(), held: 0, lastId: 0, cancelled: new Set(), clogged: false })
    if (this.entries.size > 0) this.offer(peer, this.entries)
  }

  control(peer: Peer, { kind, id }: Packet): void {
    if (kind !== Kind.cancel) return
    const { runs, lastId, cancelled } = this.clients.get(peer) as Client
    const run = runs.get(id)
    if (run) return cancel(run, new DOMException('the caller no longer waits for the result', 'AbortError'))
    if (id <= lastId) return
    // These are of calls that were taken back, and never came. The deadline still guards one that is forgotten here.
    if (cancelled.size >= MAX_PEER_CALLS) cancelled.clear()
    cancelled.add(id)
  }

  read(peer: Peer): void {
    const { ports, host } = this.exchange
    const client = this.clients.get(peer) as Client
    for (let packet; this.admits(client) && (packet = peer.take(ports.calls));) {
      // Once the communicator is closing, the farewell has said that no further call runs.
      if (host.status.refusal || !peer.contact.open) continue
      if (packet.kind === Kind.call) this.start(client, packet)
      else if (packet.kind === Kind.turnOver) this.services.get(packet.a)?.slots.turnOver(peer, packet.b !== 0)
    }
  }

  relinked(peer: Peer): void {
    if (!peer.contact.connected) for (const { slots } of this.services.values()) slots.endTurn(peer, false)
  }

  left(peer: Peer, error: NetQueueError): void {
    const client = this.clients.get(peer) as Client
    this.clients.delete(peer)
    this.paused.delete(client)
    this.relinked(peer)
    for (const run of client.runs.all()) cancel(run, error)
  }

  closing(): void {
    if (this.numbers > 0)
      for (const { peer, lastId } of this.clients.values()) peer.tell(new Packet(Kind.farewell, lastId))
    this.exchange.later(() => this.resume())
  }

  closed(): void {}

  private offer(peer: Peer, entries: Iterable<readonly [number, Entry]>): void {
    this.tellTime(peer)
    for (const [id, { name, served }] of entries)
      peer.tell(new Packet(Kind.offer, id, served.number, served.concurrency, name))
  }

  private tellTime(peer: Peer): void {
    peer.tell(new Packet(Kind.clock, 0, this.exchange.clock.now() >>> 0))
  }

  private close(served: Served): Promise<void> {
    for (const [id, entry] of this.entries) if (entry.served === served) this.entries.delete(id)
    this.services.delete(served.number)
    served.slots.close()
    for (const peer of this.clients.keys()) peer.tell(new Packet(Kind.withdraw, 0, served.number))
    return served.slots.running === 0 ? Promise.resolve() : new Promise((resolve) => (served.idle = resolve))
  }

  /** Whether a client's next call may be read. Inputs may take an eighth of the memory for each peer, and half in all. */
  private admits(client: Client): boolean {
    if (client.runs.size === 0 && !client.clogged) return true
    const { budget, status } = this.exchange.host
    const full = client.held > budget.total / 8 || this.held > budget.total / 2 || client.runs.size >= MAX_PEER_CALLS
    if (status.refusal || !(full || client.clogged)) return true
    this.paused.add(client)
    return false
  }

  private resume(): void {
    for (const { peer } of this.paused) this.exchange.visit(peer)
    this.paused.clear()
  }

  private start(client: Client, { id, a: number, b: deadline, body }: Packet): void {
    const { exchange } = this
    const { peer, cancelled } = client
    const entry = this.entries.get(number)
    if (id <= client.lastId) return peer.contact.violated('a call whose ID is not above the last')
    client.lastId = id
    if (cancelled.size > 0 && cancelled.delete(id)) return refuse(peer, id, Refusal.cancelled)
    if (!entry) return refuse(peer, id, Refusal.absent)
    if (deadline !== 0 && ((deadline - (exchange.clock.now() >>> 0)) | 0) < 0) {
      this.tellTime(peer)
      return refuse(peer, id, Refusal.late)
    }
    const { served, handler } = entry
    if (!served.slots.take(peer)) return refuse(peer, id, Refusal.busy)
    let input
    try {
      input = body?.decode(exchange.codec)
    } catch (cause) {
      refuse(peer, id, Refusal.undecodable, reasonOf(cause))
      return release(served)
    }
    const run = { id, client, served, context: new Context(peer.id), size: body?.size ?? 0, cancelled: false }
    let result
    peer.running++
    try {
      result = handler.call(served.object, input, run.context)
      if (typeof (result as Partial<PromiseLike<unknown>> | undefined)?.then === 'function')
        return this.follow(run, result)
    } catch (error) {
      return this.finish(run, Kind.thrown, error)
    }
    this.finish(run, Kind.result, result)
  }

  private follow(run: Run, promise: unknown): void {
    const { client, size, id } = run
    const end = (kind: number, value: unknown): void => {
      client.runs.delete(id)
      client.held -= size
      this.held -= size
      if (client.runs.size === 0) this.exchange.release()
      this.finish(run, kind, value)
      if (this.paused.size > 0) this.resume()
    }
    Promise.resolve(promise).then(
      (result) => end(Kind.result, result),
      (error) => end(Kind.thrown, error),
    )
    if (client.runs.size === 0) this.exchange.hold()
    client.runs.set(id, run)
    client.held += size
    this.held += size
  }

  private finish({ id, client, served, cancelled }: Run, kind: number, value: unknown): void {
    const { peer } = client
    peer.running--
    if (cancelled) refuse(peer, id, Refusal.cancelled)
    else if (kind === Kind.thrown) this.sendError(client, kind, id, value)
    else {
      const error = this.send(client, new Packet(kind, id, 0, 0, '', value))
      if (error) this.sendError(client, Kind.unsendable, id, error)
    }
    release(served)
  }

  private sendError(client: Client, kind: number, id: number, error: unknown): void {
    if (!client.peer.contact.open) return
    for (const packet of errorPackets(kind, id, error, this.exchange.codec)) if (!this.send(client, packet)) return
  }

  /** Returns what has refused it. A result is in memory already, so a full queue stops the peer's next calls instead. */
  private send(client: Client, packet: Packet): unknown {
    const { ports } = this.exchange
    const { contact } = client.peer
    try {
      if (contact.send(ports.results, packet, true) || client.clogged) return undefined
    } catch (error) {
      return error
    }
    client.clogged = true
    contact.whenRoomy(ports.results, () => {
      client.clogged = false
      if (this.paused.delete(client)) this.exchange.visit(client.peer)
    })
    return undefined
  }
}

function refuse(peer: Peer, id: number, reason: number, text = ''): void {
  peer.tell(new Packet(Kind.refusal, id, reason, 0, peer.fit(text)))
}

function release(served: Served): void {
  served.slots.release()
  if (served.slots.running === 0) served.idle?.()
}

function cancel(run: Run, reason: unknown): void {
  run.cancelled = true
  Context.abort(run.context, reason)
}
