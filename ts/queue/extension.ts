import { type Clock, microtask } from '../base/clock.ts'
import type { NetQueueError } from '../base/errors.ts'
import { codecOf } from '../serializers/codec.ts'
import type { Serializer } from '../serializers/serializer.ts'
import type { Session } from '../session/session.ts'
import { type Channels, RESERVED } from './channels.ts'
import { Congestion } from './congestion.ts'
import { Contact, type Port } from './contact.ts'
import type { Context } from './context.ts'
import { FanOut } from './fan-out.ts'

/** The key of a communicator's {@link Extension}. */
export const EXTENSION = Symbol('net-queue.extension')
/** The channel on which a peer's patterns speak first. */
export const CONTROL_CHANNEL = '$control'

/** It is told in the middle of a session's step, so it must not run the application's code. */
export interface Observer {
  joined(contact: Contact): void
  /** Its link has broken, or it has one again. */
  relinked(contact: Contact): void
  draining(contact: Contact): void
  arrived(contact: Contact): void
  /** Its `end` is set. This is the last moment to read or to recall its messages. */
  leaving(contact: Contact): void
  /** The communicator takes messages for the last time. */
  closing(): void
  /** It has ended, or its server has closed and no other will follow. */
  closed(error: NetQueueError): void
}

export interface ExtensionHost extends Context {
  readonly clock: Clock
  readonly channels: Channels
  readonly holds: Set<object>
}

/**
 * What the patterns need beyond the public API. Events come a moment late, and a `put` does not say at once whether it
 * was taken, but a call must know exactly which process got what.
 */
export class Extension {
  readonly host: ExtensionHost
  readonly contacts = new Map<string, Contact>()
  /** The sessions whose servers have said that they are draining. */
  private readonly drained = new WeakSet<Session>()
  observer: Observer | undefined
  /** Why no peer will be heard from again. */
  end: NetQueueError | undefined
  /** Starts the patterns, so that a peer which uses them gets an answer even if this application does not. */
  start: (() => void) | undefined
  private ports = 0

  constructor(host: ExtensionHost) {
    this.host = host
  }

  observe(observer: Observer): void {
    this.observer = observer
    for (const session of this.host.peers.sessions.values()) this.joined(session)
  }

  close(error: NetQueueError): void {
    if (this.end) return
    this.end = error
    for (const session of this.host.peers.sessions.values()) this.leaving(session, error)
    this.observer?.closed(error)
  }

  open<T>(name: string, serializer: Serializer<T>, queueBytes: number): Port<T> {
    const { channels } = this.host
    channels.open(name, { [RESERVED]: true, queueBytes, queueSize: Infinity, overflow: 'wait' })
    const mailbox = channels.mailbox(name)
    mailbox.reader = (peer) => {
      const contact = this.contacts.get(peer)
      if (contact) this.observer?.arrived(contact)
    }
    const fanOut = new FanOut(this.host, name, new Congestion(this.host.scheduler))
    return { name, index: this.ports++, codec: codecOf(serializer), mailbox, fanOut }
  }

  /** Something has come on a channel of the package's own. */
  noticed(channel: string): void {
    const { start } = this
    if (!start || channel !== CONTROL_CHANNEL || this.host.channels.opened.has(channel)) return
    this.start = undefined
    microtask(start)
  }

  joined(session: Session): void {
    if (!this.observer || this.end) return
    const contact = new Contact(session, this.host)
    this.contacts.set(contact.id, contact)
    this.observer.joined(contact)
    if (this.drained.has(session)) this.observer.draining(contact)
  }

  tell(moment: 'relinked' | 'draining', session: Session): void {
    if (moment === 'draining') this.drained.add(session)
    const contact = this.contacts.get(session.peer)
    if (contact) this.observer?.[moment](contact)
  }

  leaving(session: Session, error: NetQueueError): void {
    const contact = this.contacts.get(session.peer)
    if (!contact || this.host.peers.sessions.get(session.peer) !== session) return
    this.contacts.delete(contact.id)
    contact.end = error
    this.observer?.leaving(contact)
  }
}
