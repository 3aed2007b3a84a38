import { type ErrorCode, NetQueueError } from '../../base/errors.ts'
import type { Link } from '../../transport/transport.ts'
import { encodeAck } from '../../wire/ack.ts'
import { countBatch, LENGTH_SIZE, lengthAt, MAX_SHORT } from '../../wire/batch.ts'
import { UNNAMED } from '../../wire/channel-name.ts'
import { batchCost, OVERHEAD, type QueueLimits, within } from '../../wire/credit.ts'
import type { Chunk } from '../../wire/decoder.ts'
import { MORE, SPOILT } from '../../wire/frame.ts'
import type { Position } from '../../wire/handshake.ts'
import type { SessionHost } from '../host.ts'
import { type ReceiveSettings, statedLimits } from '../options.ts'
import type { Loss } from '../send/waits.ts'
import { Assembler } from './assembler.ts'
import { Credit } from './credit.ts'
import { FullWatch } from './full-watch.ts'
import type { Inbox } from './inbox.ts'

export interface ReceiverOwner {
  readonly peer: string
  readonly label: string
  readonly host: Pick<SessionHost<never>, 'clock' | 'budget' | 'counters' | 'limits' | 'inbox' | 'arrived' | 'unread'>
  /** The receiver's `ackDue` has been set. */
  creditFreed(receiver: Receiver): void
  lost(channel: string, loss: Loss): void
  violated(what: string): void
  failure(code: ErrorCode, message: string, cause?: unknown): NetQueueError
  end(error: NetQueueError): void
}

/** Checks and counts the messages that arrive on one channel of a session, and puts them in its inbox. */
export class Receiver {
  readonly channel: string
  /** Both are set by `open`. */
  inbox!: Inbox
  credit!: Credit
  /** Its position in whole messages, and how many have come in all, whatever the restarts. */
  received = 0
  total = 0
  /** Bytes of long messages that did not arrive in their place. */
  copied = 0
  /** The peer has not been told its position or its credit. */
  ackDue = false
  private readonly owner: ReceiverOwner
  private readonly watch: FullWatch
  private limits: ReceiveSettings
  /** The widest limits that the peer has been given. It may have sent by those. */
  private promised: QueueLimits
  private assembler: Assembler | undefined = undefined
  private chunkBytes = 0
  /** The last message was a piece with more to follow. */
  private inPieces = false

  constructor(owner: ReceiverOwner, channel: string) {
    const { host } = owner
    this.owner = owner
    this.channel = channel
    this.limits = host.limits(channel)
    this.promised = statedLimits(this.limits)
    this.watch = new FullWatch(host.clock, this, () => host.unread(owner.label, this.inbox))
  }

  /** It holds its sender back, or would if the next message were like the others. */
  get full(): boolean {
    const { count, cost } = this.inbox
    return count > 0 && ((this.limits.overflow === 'wait' && !this.hasRoom(1, cost / count)) || this.credit.starved)
  }

  get read(): number {
    return this.total - this.inbox.count
  }

  get position(): Position {
    return { received: this.received, offset: this.assembler?.offset ?? 0 }
  }

  get assembling(): boolean {
    return this.assembler !== undefined
  }

  get progress(): number {
    return this.total + this.chunkBytes
  }

  /** The session knows its peer now. */
  open(): void {
    this.inbox = this.owner.host.inbox(this.owner.peer, this.channel)
    this.inbox.source = this
    this.credit = new Credit(this.owner.host.budget, this.inbox, () => this.changed())
  }

  /** The session has ended. */
  close(): void {
    this.abandon()
    this.watch.stop()
    this.credit?.close()
  }

  /** The application has opened the channel, with limits of its own. */
  reconfigure(): void {
    const { promised } = this
    const { queueSize, queueBytes } = statedLimits((this.limits = this.owner.host.limits(this.channel)))
    this.promised = {
      queueSize: Math.max(queueSize, promised.queueSize),
      queueBytes: Math.max(queueBytes, promised.queueBytes),
    }
    if (this.owner.peer !== '') this.changed()
  }

  /** The payload of the acknowledgement that is due. */
  acknowledge(extended: boolean): Uint8Array {
    const { credit, received } = this
    const limits = statedLimits(this.limits)
    const longest = this.limits.messageSize + OVERHEAD
    this.ackDue = false
    if (!extended) return encodeAck(credit.acknowledgeOlder(received, limits, longest))
    const channel = this.channel === UNNAMED ? undefined : { ...limits, offset: this.position.offset }
    return encodeAck(credit.acknowledge(received, limits, longest, channel))
  }

  /** The peer asks for room for a message of this cost, or with 0 no longer does. */
  want(cost: number): void {
    if (cost > this.limits.messageSize + OVERHEAD) return this.owner.violated('a request past connection.messageSize')
    if (this.assembler) return
    this.credit.want(cost)
    this.watch.check()
  }

  /** The position or the credit has changed. */
  changed(): void {
    if (this.ackDue === true) return
    this.ackDue = true
    this.owner.creditFreed(this)
  }

  /** Whether the inbox can take so much more. */
  hasRoom(count: number, cost: number): boolean {
    return within(this.limits, this.inbox.count + count, this.inbox.cost + cost)
  }

  /** Takes a batch frame, and returns its number of messages. `counted` is that number if the link knows it, else 0. */
  batch(bytes: Uint8Array, counted: number): number {
    const { messageSize, overflow } = this.limits
    const count = counted > 0 && messageSize >= MAX_SHORT ? counted : countBatch(bytes, messageSize)
    const cost = batchCost(bytes.length, count)
    if (this.assembler) this.owner.violated('a batch inside a message')
    else if (count <= 0) this.owner.violated('a malformed batch, or a message past connection.messageSize')
    else if (this.withinCredit(count, cost)) {
      let kept = count
      if (overflow === 'drop-newest' && !this.hasRoom(count, cost)) {
        let end = 0
        for (kept = 0; this.hasRoom(kept + 1, batchCost(end, kept) + lengthAt(bytes, end) + OVERHEAD); kept++) {
          end += LENGTH_SIZE + lengthAt(bytes, end)
        }
        bytes = bytes.slice(0, end)
      }
      if (kept > 0) this.inbox.addBatch(bytes, kept)
      this.accepted(count, cost, kept, false)
      return count
    }
    return 0
  }

  /** Takes a chunk frame. Returns whether that completed a message. */
  chunk(chunk: Chunk, link: Link | undefined): boolean {
    const { owner } = this
    const { size, offset } = chunk
    const fault = this.chunkFault(chunk)
    if (fault) owner.violated(fault)
    if (fault || (!this.assembler && !this.withinCredit(1, size + OVERHEAD))) return false
    let assembler
    try {
      assembler = this.assembler ??= new Assembler(chunk, this.limits.getMerge)
      assembler.add(chunk, link)
    } catch (cause) {
      owner.end(owner.failure('TOO_LARGE', `there is no memory for ${size} bytes from ${owner.label}`, cause))
      return false
    }
    this.chunkBytes += assembler.offset - offset
    if (assembler.offset < size) {
      this.credit.reserve(size + OVERHEAD)
      return false
    }
    this.assembler = undefined
    this.copied += assembler.copied
    if (chunk.flags & SPOILT) {
      const text = `${owner.label} detached the memory of a message while it was sending it`
      this.inbox.addFailure(new NetQueueError('DECODE', text, { peer: owner.peer }))
      this.accepted(1, size + OVERHEAD, 1, false)
    } else this.message(assembler.finish(), size, (assembler.flags & MORE) !== 0)
    return true
  }

  /** Takes one whole message. */
  message(chunks: Uint8Array[], size: number, more: boolean): void {
    const kept = this.limits.overflow !== 'drop-newest' || this.hasRoom(1, size + OVERHEAD)
    if (kept) this.inbox.addLong(chunks, size, more)
    this.accepted(1, size + OVERHEAD, Number(kept), more)
  }

  restart(): void {
    this.received = 0
    this.abandon()
  }

  /** Gives up the message that was arriving. Pieces of it may have been read, and the next message is not their end. */
  abandon(): void {
    const { owner } = this
    this.assembler = undefined
    this.credit?.reserve(0)
    if (!this.inPieces) return
    this.inPieces = false
    const text = `${owner.label} left or restarted in the middle of a message that came in pieces`
    const error = owner.failure('SESSION_LOST', text)
    this.inbox.addFailure(error)
    owner.lost(this.channel, { count: 1, error, posted: true, receipts: [] })
    owner.host.arrived(this.inbox)
  }

  private chunkFault({ size, offset, flags, bytes }: Chunk): string | undefined {
    const { assembler, limits } = this
    if (offset !== (assembler?.offset ?? 0) || (assembler && size !== assembler.size)) return 'a chunk out of order'
    if (flags & MORE && limits.oversize !== 'split') return 'a piece that was not asked for'
    if (bytes.length === 0 && size > 0) return 'an empty chunk'
    return size > limits.messageSize ? `a message of ${size} bytes, past connection.messageSize` : undefined
  }

  /** Whether the peer may send this now. If not, the session is over. */
  private withinCredit(count: number, cost: number): boolean {
    const { inbox } = this
    if (within(this.promised, inbox.count + count, inbox.cost + cost) && this.credit.allows(cost)) return true
    this.owner.violated('more than its credit allows')
    return false
  }

  /** Counts messages that have arrived, of which the inbox has `kept` some. */
  private accepted(count: number, cost: number, kept: number, more: boolean): void {
    const { owner, inbox } = this
    const { overflow } = this.limits
    let dropped = count - kept
    this.received += count
    this.total += count
    this.inPieces = more
    owner.host.counters.received += count
    owner.host.counters.receivedBytes += cost - count * OVERHEAD
    if (overflow === 'drop-oldest') for (; !this.hasRoom(0, 0); dropped++) inbox.dropOldest()
    this.credit.arrived(cost)
    this.changed()
    if (dropped > 0) {
      const text = `the queue of unread messages from ${owner.label} is full, and connection.overflow is '${overflow}'`
      const error = new NetQueueError('QUEUE_FULL', text, { peer: owner.peer })
      owner.lost(this.channel, { count: dropped, error, posted: true, receipts: [] })
    }
    owner.host.arrived(inbox)
    this.watch.check()
  }
}
