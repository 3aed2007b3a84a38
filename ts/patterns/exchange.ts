import { type Clock, microtask } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import { type Codec, codecOf } from '../serializers/codec.ts'
import type { Contact, Port } from '../queue/contact.ts'
import { CONTROL_CHANNEL, type Extension, type ExtensionHost, type Observer } from '../queue/extension.ts'
import { Kind, Packet, packets } from './packet.ts'
import { Peer } from './peer.ts'

/** What a peer may have on its way on a channel that is always read at once. */
const CONTROL_BYTES = 1024 * 1024
const TOPIC_BYTES = 4 * 1024 * 1024

/** A pattern, or one side of one. It hears of each peer's life in order, and may run the application's code. */
export interface Part {
  joined(peer: Peer): void
  /** A message on the control channel. Each part ignores the kinds that are not its own. */
  control(peer: Peer, packet: Packet): void
  /** Reads its own channel. The control channel has been read. */
  read(peer: Peer): void
  relinked?(peer: Peer): void
  left(peer: Peer, error: NetQueueError): void
  /** The last moment to send. It must not run the application's code. */
  closing?(): void
  closed(error: NetQueueError): void
}

/** Opens the patterns' channels on a communicator, and passes what happens on them to the parts, a moment later. */
export class Exchange implements Observer {
  readonly host: ExtensionHost
  readonly clock: Clock
  /** The communicator's serializer. */
  readonly codec: Codec
  readonly ports: Record<'control' | 'calls' | 'results' | 'topics' | 'streams', Port<Packet>>
  /** The peers that the parts know of. */
  readonly peers = new Map<string, Peer>()
  private readonly extension: Extension
  private readonly byContact = new Map<Contact, Peer>()
  private readonly jobs = new Fifo<Peer | (() => void)>()
  private parts: readonly Part[] = []
  private scheduled = false
  private holds = 0

  constructor(extension: Extension) {
    const { serializer, connection } = extension.host.settings
    this.extension = extension
    this.host = extension.host
    this.clock = extension.host.clock
    this.codec = codecOf(serializer)
    const format = packets(this.codec)
    this.ports = {
      control: extension.open(CONTROL_CHANNEL, format, CONTROL_BYTES),
      calls: extension.open('$calls', format, connection.queueBytes),
      results: extension.open('$results', format, connection.queueBytes),
      topics: extension.open('$topics', format, TOPIC_BYTES),
      streams: extension.open('$streams', format, connection.queueBytes),
    }
  }

  /** Why nothing new can begin, if the communicator is closing or has ended. */
  get refusal(): NetQueueError | undefined {
    return this.host.status.refusal ?? this.extension.end
  }

  start(parts: readonly Part[]): void {
    this.parts = parts
    this.extension.observe(this)
    this.run()
    for (const contact of this.byContact.keys()) this.arrived(contact)
  }

  /** Counts work that a drain has to wait for. */
  hold(): void {
    if (this.holds++ === 0) this.host.holds.add(this)
  }

  release(): void {
    if (--this.holds === 0) this.host.holds.delete(this)
  }

  /** Runs a job after those that are due, and outside any step of a session. */
  later(job: Peer | (() => void)): void {
    this.jobs.push(job)
    if (this.scheduled) return
    this.scheduled = true
    microtask(this.runInScope)
  }

  /** Has a peer's channels read. */
  visit(peer: Peer): void {
    if (peer.due) return
    peer.due = true
    this.later(peer)
  }

  joined(contact: Contact): void {
    const peer = new Peer(contact, this.ports.control)
    this.byContact.set(contact, peer)
    this.later(() => {
      this.peers.set(peer.id, peer)
      for (const part of this.parts) part.joined(peer)
    })
  }

  relinked(contact: Contact): void {
    const peer = this.peerOf(contact)
    this.later(() => this.parts.forEach((part) => part.relinked?.(peer)))
  }

  draining(contact: Contact): void {
    this.peerOf(contact).draining = true
    this.relinked(contact)
  }

  arrived(contact: Contact): void {
    this.visit(this.peerOf(contact))
  }

  leaving(contact: Contact): void {
    const peer = this.peerOf(contact)
    this.byContact.delete(contact)
    peer.part(Object.values(this.ports), this.ports.calls, this.ports.topics)
    this.visit(peer)
    this.later(() => {
      this.peers.delete(peer.id)
      for (const part of this.parts) part.left(peer, contact.end as NetQueueError)
    })
  }

  /** The ID has a session, which the parts may not have heard of yet. */
  knows(id: string): boolean {
    return this.extension.contacts.has(id)
  }

  closing(): void {
    for (const part of this.parts) part.closing?.()
  }

  closed(error: NetQueueError): void {
    this.later(() => this.parts.forEach((part) => part.closed(error)))
  }

  private peerOf(contact: Contact): Peer {
    return this.byContact.get(contact) as Peer
  }

  private readonly runInScope = (): void => this.host.reporter.scope.runInAsyncScope(this.run)

  private readonly run = (): void => {
    const { jobs } = this
    try {
      for (let job; (job = jobs.shift());) {
        if (job instanceof Peer) this.read(job)
        else job()
      }
    } finally {
      this.scheduled = jobs.length > 0
      if (this.scheduled) microtask(this.runInScope)
    }
  }

  private read(peer: Peer): void {
    const { parts } = this
    peer.due = false
    if (this.peers.get(peer.id) !== peer) return
    for (let packet; (packet = peer.take(this.ports.control));) {
      if (packet.kind === Kind.ping) peer.tell(new Packet(Kind.pong))
      else if (packet.kind === Kind.pong) peer.answered()
      else for (const part of parts) part.control(peer, packet)
    }
    for (const part of parts) part.read(peer)
  }
}
