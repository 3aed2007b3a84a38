import { ConnectionError, type NetQueueError } from '../base/errors.ts'
import type { Codec } from '../serializers/codec.ts'
import type { Message } from '../session/receive/message.ts'
import type { Outbox } from '../session/send/outbox.ts'
import { Receipt } from '../session/send/receipt.ts'
import type { Session } from '../session/session.ts'
import { LENGTH_SIZE } from '../wire/batch.ts'
import { OVERHEAD } from '../wire/credit.ts'
import type { Context } from './context.ts'
import type { FanOut } from './fan-out.ts'
import type { Mailbox } from './mailbox.ts'

/** One of the package's own channels. */
export interface Port<T> {
  readonly name: string
  /** Its number among the ports of a communicator. */
  readonly index: number
  readonly codec: Codec<T, T>
  readonly mailbox: Mailbox
  readonly fanOut: FanOut
}

/**
 * The process at the other end of a session, for the package's own channels. A takeover or a new session under the same
 * ID is another contact, so nothing that is meant for one process can reach the next.
 */
export class Contact {
  readonly id: string
  /** Why it is gone, once it is. */
  end: NetQueueError | undefined = undefined
  private readonly session: Session
  private readonly context: Context
  private readonly outboxes: (Outbox | undefined)[] = []

  constructor(session: Session, context: Context) {
    this.id = session.peer
    this.session = session
    this.context = context
  }

  get label(): string {
    return this.session.label
  }

  get connected(): boolean {
    return this.end === undefined && this.session.link !== undefined
  }

  /** It has channels. */
  get supported(): boolean {
    return this.session.extended
  }

  /** Messages for it are still taken. */
  get open(): boolean {
    return this.end === undefined && this.session.takesMessages
  }

  /** The length of the longest message that it takes. */
  get messageSize(): number {
    return this.session.unnamed.outbox.window.limits.messageSize
  }

  /** Why nothing more can be sent to it. */
  get refusal(): NetQueueError {
    const { end, context, label, id } = this
    return end ?? context.status.refusal ?? new ConnectionError('PEER_GONE', `${label} is leaving`, { peer: id })
  }

  outbox<T>(port: Port<T>): Outbox {
    const known = this.outboxes[port.index]
    if (known) return known
    const { outbox } = this.session.channel(port.name)
    // A new channel would learn this with its first acknowledgement, and drop a long message only then.
    outbox.window.limits = { ...outbox.window.limits, messageSize: this.messageSize, split: false }
    return (this.outboxes[port.index] = outbox)
  }

  /**
   * As `post`, but it throws whatever refuses the message. `force` passes the limits of the send queue, for a caller that
   * keeps a limit of its own.
   */
  send<T>(port: Port<T>, data: T, force: boolean): boolean {
    if (!this.open) throw this.refusal
    const outbox = this.outbox(port)
    const { cursor } = outbox
    const message = cursor.encode(port.codec, data)
    if (typeof message === 'number' && message + OVERHEAD <= outbox.slack) {
      outbox.extend(message)
      cursor.at += LENGTH_SIZE + message
      return true
    }
    // The serializer may have ended the session.
    const refusal = this.open ? outbox.refusal(message, cursor) : this.refusal
    if (refusal && !(force && refusal.code === 'QUEUE_FULL')) throw refusal
    outbox.add(message, cursor, false)
    if (typeof message === 'number') cursor.at += LENGTH_SIZE + message
    outbox.push()
    return !outbox.congested
  }

  /** Starts what has been sent on its way, without waiting for the end of the turn. */
  flush(): void {
    if (this.end === undefined) this.session.flush()
  }

  /** The next unread message, or why it cannot be read. */
  take<T>({ mailbox: { inboxes }, codec }: Port<T>): Message<T> | NetQueueError | undefined {
    const inbox = inboxes.get(this.id)
    if (!inbox?.first) return undefined
    const message = inbox.take(codec)
    if (!inbox.first) inboxes.update(inbox)
    return message
  }

  /** How many messages it has not acknowledged. */
  unacknowledged<T>(port: Port<T>): number {
    return this.outboxes[port.index]?.count ?? 0
  }

  /** Takes back the newest messages, those that have not started to leave, and returns how many. */
  recall<T>(port: Port<T>): number {
    return this.outboxes[port.index]?.recall() ?? 0
  }

  /** Calls back once a congested port has room, or has given its messages up. */
  whenRoomy<T>(port: Port<T>, callback: () => void): void {
    const outbox = this.outbox(port)
    this.wait(callback, (receipt) => outbox.congested && outbox.waits.addRoom(receipt))
  }

  /** Calls back once what has been sent so far is acknowledged, or with the error for which it was given up. */
  whenFlushed<T>(port: Port<T>, callback: (error?: NetQueueError) => void): void {
    const outbox = this.outbox(port)
    this.wait(callback, (receipt) => outbox.count > 0 && outbox.waits.addFlush(outbox.last, receipt))
  }

  /** Ends the session because the peer did what the wire forbids. */
  violated(what: string): void {
    if (this.end === undefined) this.session.violated(what)
  }

  private wait(callback: (error?: NetQueueError) => void, enter: (receipt: Receipt) => void): void {
    const receipt = new Receipt()
    enter(receipt)
    receipt.done()
    receipt.promise.then(() => callback(), callback)
  }
}
