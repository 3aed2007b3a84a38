import { NetQueueError, reasonOf } from '../base/errors.ts'
import { Fifo } from '../base/fifo.ts'
import type { Contact, Port } from '../queue/contact.ts'
import { MAX_CONTROL } from './limits.ts'
import { HEADER_SIZE, Kind, Packet } from './packet.ts'

/** In characters. */
const MAX_REASON = 500

/** A contact, with what all the patterns need of it: its messages, and the control channel. */
export class Peer {
  readonly id: string
  readonly contact: Contact
  /** It is in line to have its channels read. */
  due = false
  /** It is a server that will close soon. */
  draining = false
  /** How many of its calls run here. */
  running = 0
  /** Once it is gone: how many of the newest messages on the channel for calls never left. */
  unsent = 0
  /** And how many publications it had not acknowledged. */
  unpublished = 0
  private readonly control: Port<Packet>
  /** Once it is gone: what it had sent, by port. Its ID, and so its queues, may be another's by now. */
  private rest: Fifo<Packet>[] | undefined
  /** Those who wait for the answer to the ping that is under way, and to the next. */
  private asked: (() => void)[] = []
  private toAsk: (() => void)[] = []

  constructor(contact: Contact, control: Port<Packet>) {
    this.id = contact.id
    this.contact = contact
    this.control = control
  }

  take(port: Port<Packet>): Packet | undefined {
    if (this.rest) return this.rest[port.index].shift()
    for (let message; !this.rest && (message = this.contact.take(port));) {
      if (!(message instanceof NetQueueError)) return message.data
      // Without a cause, its sender took the memory away. Only a stream could not do without it, and counts its bytes.
      if (message.cause) this.contact.violated(`a malformed message on ${port.name} (${reasonOf(message.cause)})`)
    }
    return undefined
  }

  /** Sends a control message, unless the peer is gone or cannot take it. */
  tell(packet: Packet): void {
    const { contact, control } = this
    if (!contact.open || !contact.supported) return
    try {
      if (!contact.send(control, packet, true) && contact.outbox(control).count > MAX_CONTROL) {
        contact.violated(`no acknowledgement of ${MAX_CONTROL} control messages`)
      }
    } catch {
      // Its `messageSize` is too small for a name, which it then does not hear of.
    }
  }

  /** As much of a reason as a control message to this peer can hold. */
  fit(reason: string): string {
    return reason.slice(0, Math.max(Math.min((this.contact.messageSize - 2 * HEADER_SIZE) / 3, MAX_REASON), 0))
  }

  /** Calls back once the peer has read all control messages so far, and its own so far have been read here. */
  sync(callback: () => void): void {
    this.toAsk.push(callback)
    if (this.asked.length === 0) this.ping()
  }

  answered(): void {
    const { asked } = this
    this.asked = []
    if (this.toAsk.length > 0) this.ping()
    for (const callback of asked) callback()
  }

  /** Takes what the peer has left unread, and recalls the calls that have not left. */
  part(ports: readonly Port<Packet>[], calls: Port<Packet>, topics: Port<Packet>): void {
    const rest: Fifo<Packet>[] = []
    for (const port of ports) {
      const packets = (rest[port.index] = new Fifo())
      for (let packet; (packet = this.take(port));) if (port !== calls) packets.push(packet)
    }
    this.rest = rest
    this.unsent = this.contact.recall(calls)
    this.unpublished = this.contact.unacknowledged(topics)
  }

  /** The error for a peer without channels. */
  unsupported(what: string): NetQueueError {
    const text = `${this.contact.label} has no ${what}: it is an older release, or a Python peer`
    return new NetQueueError('UNSUPPORTED', text, { peer: this.id })
  }

  private ping(): void {
    this.asked = this.toAsk
    this.toAsk = []
    this.tell(new Packet(Kind.ping))
  }
}
