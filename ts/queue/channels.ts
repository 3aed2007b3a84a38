import { NetQueueError } from '../base/errors.ts'
import { Group } from '../base/validate.ts'
import { codecOf } from '../serializers/codec.ts'
import type { Serializer } from '../serializers/serializer.ts'
import type { ConnectionOptions, ReceiveSettings } from '../session/options.ts'
import type { Inbox } from '../session/receive/inbox.ts'
import type { Session } from '../session/session.ts'
import { isChannelName, isReserved, MAX_NAME_SIZE, UNNAMED } from '../wire/channel-name.ts'
import { Channel } from './channel.ts'
import type { Context } from './context.ts'
import { Mailbox } from './mailbox.ts'
import { Sender } from './sender.ts'
import { isSerializer, resolveQueue } from './settings.ts'

/** Channels that an application may open on one communicator. */
const MAX_CHANNELS = 256
/** What each peer may send to a channel that is not open yet. The rest waits at the peer. */
const UNOPENED_BYTES = 256 * 1024
/** What departed peers may leave behind on such channels, in queues and bytes. Past that the oldest queue is dropped. */
const MAX_STRANDED = 4096
const MAX_STRANDED_BYTES = 64 * 1024 * 1024

/** @internal As an option that is true, it allows a name that starts with `$`. */
export const RESERVED = Symbol('net-queue.reserved')

/** A channel's own settings. Each defaults to the communicator's, and the limits are those of what it receives. */
export interface ChannelOptions<Out = unknown, In = Out> extends Pick<
  ConnectionOptions,
  'queueBytes' | 'queueSize' | 'overflow'
> {
  /** Both sides need the same. */
  serializer?: Serializer<Out, In>
  /** @internal */
  [RESERVED]?: true
}

/** @internal A channel that the application has opened. */
export interface OpenChannel {
  readonly front: Channel
  readonly sender: Sender
  readonly mailbox: Mailbox
  readonly serializer: Serializer
  readonly limits: ReceiveSettings
}

/** @internal A communicator's channels: those that the application has opened, and those that only peers have named so far. */
export class Channels {
  readonly unnamed: OpenChannel
  readonly opened = new Map<string, OpenChannel>()
  private readonly context: Context
  private readonly mailboxes = new Map<string, Mailbox>()
  private readonly unopened: ReceiveSettings
  /** Departed peers' inboxes on channels that are not open, oldest first, each with its cost. */
  private readonly stranded = new Map<Inbox, number>()
  private strandedBytes = 0
  private end: NetQueueError | undefined

  constructor(context: Context) {
    const { connection, serializer } = context.settings
    const queueBytes = Math.min(connection.queueBytes, UNOPENED_BYTES)
    this.context = context
    this.unopened = { ...connection, queueBytes, overflow: 'wait', oversize: 'refuse' }
    this.unnamed = this.add(UNNAMED, serializer, connection)
  }

  /** Some call waits for a message. */
  get awaited(): boolean {
    if (this.unnamed.mailbox.awaited) return true
    if (this.opened.size > 1) for (const { mailbox } of this.opened.values()) if (mailbox.awaited) return true
    return false
  }

  /** The open channels that are not the package's own. */
  get applications(): OpenChannel[] {
    return [...this.opened.values()].filter(({ front }) => !isReserved(front.name))
  }

  /** Queues of departed peers that hold unread messages, on the channel that has most. */
  get orphans(): number {
    return Math.max(...Array.from(this.opened.values(), ({ mailbox }) => mailbox.inboxes.orphans))
  }

  open(name: unknown, options: ChannelOptions | undefined): Channel {
    if (typeof name !== 'string' || !isChannelName(name)) {
      throw new TypeError(`a channel's name must be 1 to ${MAX_NAME_SIZE} bytes of text without control characters`)
    }
    const group = new Group(options, '')
    if (isReserved(name) && !options?.[RESERVED]) throw new TypeError('channel names that start with $ are reserved')
    const { settings } = this.context
    const known = this.opened.get(name)
    const given = group.value('serializer', isSerializer, 'an object with dump and load functions')
    const queue = group.finish(resolveQueue(group, known?.limits ?? settings.connection))
    if (known) return checkUnchanged(known, given, queue)
    if (!isReserved(name) && this.applications.length > MAX_CHANNELS) {
      throw new RangeError(`a communicator has at most ${MAX_CHANNELS} channels`)
    }
    const { front } = this.add(name, given ?? settings.serializer, { ...this.unopened, ...queue })
    for (const session of this.context.peers.all()) session.find(name)?.receiver.reconfigure()
    for (const inbox of this.stranded.keys()) if (inbox.channel === name) this.unstrand(inbox)
    return front
  }

  limits(name: string): ReceiveSettings {
    return this.opened.get(name)?.limits ?? this.unopened
  }

  mailbox(name: string): Mailbox {
    let mailbox = this.mailboxes.get(name)
    if (!mailbox) this.mailboxes.set(name, (mailbox = new Mailbox(this.context, name)))
    return mailbox
  }

  leave({ peer, channels }: Session): void {
    for (const { mailbox } of this.opened.values()) mailbox.leave(peer)
    for (const { name, receiver } of channels) {
      if (this.opened.has(name)) continue
      const { inbox } = receiver
      this.mailbox(name).leave(peer)
      this.unstrand(inbox)
      if (isReserved(name) || inbox.count === 0) this.discard(inbox)
      else this.strand(inbox)
    }
  }

  /** Drops what a departed peer has left unread. Returns whether there was anything. */
  purge(peer: string, error: NetQueueError): boolean {
    const inboxes = [...this.mailboxes.values()].flatMap((mailbox) => mailbox.inboxes.get(peer) ?? [])
    for (const inbox of inboxes) this.discard(inbox, error)
    return inboxes.length > 0
  }

  /** Nothing more will arrive. Calls get what is queued, and then `error`. */
  close(error: NetQueueError): void {
    this.end ??= error
    for (const { mailbox } of this.opened.values()) mailbox.close(error)
  }

  private add(name: string, serializer: Serializer, limits: ReceiveSettings): OpenChannel {
    const { context } = this
    const sender = new Sender(context, name)
    const mailbox = this.mailbox(name)
    const front = new Channel(name, context, sender, mailbox, codecOf(serializer))
    const channel = { front, sender, mailbox, serializer, limits }
    if (this.end) mailbox.close(this.end)
    this.opened.set(name, channel)
    return channel
  }

  private strand(inbox: Inbox): void {
    const { stranded } = this
    const most = Math.min(MAX_STRANDED_BYTES, this.context.budget.total / 8)
    stranded.set(inbox, inbox.cost)
    this.strandedBytes += inbox.cost
    // One that is too much by itself takes no others with it.
    for (const oldest of inbox.cost > most ? [inbox] : stranded.keys()) {
      if (stranded.size <= MAX_STRANDED && this.strandedBytes <= most) break
      const text = `departed peers have left too much on channels that are not open, such as ${JSON.stringify(oldest.channel)}`
      // Its peer may have come back.
      if (oldest.source) this.unstrand(oldest)
      else this.discard(oldest, new NetQueueError('QUEUE_FULL', text, { peer: oldest.peer }))
    }
  }

  private unstrand(inbox: Inbox): void {
    this.strandedBytes -= this.stranded.get(inbox) ?? 0
    this.stranded.delete(inbox)
  }

  private discard(inbox: Inbox, error?: NetQueueError): void {
    const { peer, channel, count } = inbox
    const { inboxes } = this.mailbox(channel)
    this.unstrand(inbox)
    inbox.clear()
    inboxes.update(inbox)
    if (inboxes.size === 0 && !this.opened.has(channel)) this.mailboxes.delete(channel)
    if (error && count > 0) this.context.lost(peer, channel, { count, error, posted: true, receipts: [] })
  }
}

/** A later call for the same name may repeat the options, but not change them. */
function checkUnchanged(known: OpenChannel, serializer: Serializer | undefined, queue: object): Channel {
  // `json()` and the like give a new object each time, so serializers are told apart by their code.
  const differs = serializer && String(serializer.dump) !== String(known.serializer.dump)
  const changed = Object.entries(queue).find(([name, value]) => Reflect.get(known.limits, name) !== value)
  const option = differs ? 'serializer' : changed?.[0]
  if (option) throw new TypeError(`the channel ${JSON.stringify(known.front.name)} is open with another ${option}`)
  return known.front
}
