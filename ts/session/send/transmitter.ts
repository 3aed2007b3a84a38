import type { Link } from '../../transport/transport.ts'
import type { Limits } from '../../wire/credit.ts'
import { BATCH, CHUNK, chunkPrefix, HEADER_SIZE, PROMPT, SIDE_CHUNK, SPOILT, WANT, words } from '../../wire/frame.ts'
import type { Position } from '../../wire/handshake.ts'
import type { SessionSettings } from '../options.ts'
import { STREAM_COST, STREAM_STEP } from '../receive/ack-pacer.ts'
import type { Selector } from '../selector.ts'
import type { SessionChannel } from '../session.ts'
import { Chunker } from './chunker.ts'
import type { Entry } from './entry.ts'
import type { Slab } from './slab.ts'

/** Only whole frames count, so a link starts with short ones: even one that always breaks early makes progress. */
const STARTING_SIZE = 4 * 1024
/** While channels share a link, each sends this much at a time, and the link is given little more than it can write. */
export const SHARED_PIECE = 128 * 1024
const SHARED_BACKLOG = 2 * SHARED_PIECE
/** A link counts as shared for so many bytes after it last changed channels. */
const SHARED_SPAN = 64 * 1024 * 1024

/** A channel that may send on this link. */
interface Source {
  readonly channel: SessionChannel
  /** The long message in progress. */
  chunker: Chunker | undefined
  /** How much of the first long message the peer has from earlier links. */
  skip: number
  /** The link's `queued` after its last frame. */
  mark: number
  /** The cost that the peer has been asked to make room for. */
  wanted: number
}

/** Turns the entries of a session's outboxes into frames, for the life of one link. The channels take turns. */
export class Transmitter {
  private readonly link: Link
  private readonly selector: Selector
  private readonly connection: SessionSettings['connection']
  private readonly sources: Source[] = []
  private readonly resumed = new Set<SessionChannel>()
  private frameSize: number
  /** The link's `queued` after the last frame with messages in it, and whose frame that was. */
  private mark = 0
  private latest: Source | undefined
  private sharedUntil = 0
  private turn = 0
  /** Whose long message the peer is receiving in place. It does that for one at a time. */
  private inPlace: Source | undefined
  /** The cost of the puts sent since the last prompt. */
  private unprompted = 0

  constructor(link: Link, selector: Selector, connection: SessionSettings['connection']) {
    this.link = link
    this.selector = selector
    this.connection = connection
    this.frameSize = Math.min(STARTING_SIZE, connection.transportSize)
  }

  /** The link has as much to write as it should be given. */
  get full(): boolean {
    const { queued, written, backlog } = this.link
    return queued - written >= (queued < this.sharedUntil ? SHARED_BACKLOG : backlog)
  }

  get channels(): number {
    return this.sources.length
  }

  /** Grows when messages are given to the link, and while they leave it. Heartbeats behind them add nothing. */
  get progress(): number {
    return this.mark + Math.min(this.link.sent ?? this.link.written, this.mark)
  }

  has(channel: SessionChannel): boolean {
    return this.resumed.has(channel)
  }

  /** Lets `channel` send on from the peer's position. If the peer cannot be there, returns what it sent wrong. */
  resume(channel: SessionChannel, limits: Limits, { received, offset }: Position): string | undefined {
    const { outbox } = channel
    if (!outbox.rewind(limits, received)) return 'a position that it cannot have'
    const { next } = outbox
    if (offset > 0 && (!next?.started || next.slab || offset >= next.longest || next.longest > limits.messageSize)) {
      return 'an offset that it cannot have'
    }
    this.resumed.add(channel)
    this.sources.push({ channel, chunker: undefined, skip: offset, mark: 0, wanted: 0 })
    return undefined
  }

  /** Queues frames until credit, the link's room or the messages run out. */
  run(): void {
    const { sources } = this
    for (let idle = 0; idle < sources.length;) {
      const source = sources[(this.turn = (this.turn + 1) % sources.length)]
      // A channel may always have one frame unwritten, so a short message does not wait for a busy channel's backlog.
      const allowed = source.channel.outbox.count > 0 && (!this.full || source.mark <= this.link.written)
      idle = allowed && this.transmit(source) ? 0 : idle + 1
    }
    for (const source of sources) if (source.wanted > 0 || source.channel.outbox.count > 0) this.askForRoom(source)
  }

  /** Sends one chunk, or the batches that make up one frame. False if there is nothing that may be sent. */
  private transmit(source: Source): boolean {
    const { link } = this
    const { channel } = source
    const { outbox } = channel
    const shared = link.queued < this.sharedUntil || (this.latest ?? source) !== source
    const size = shared ? Math.min(this.frameSize, SHARED_PIECE) : this.frameSize
    // Neighbouring entries of one slab leave as one frame.
    let slab: Slab | undefined
    let start = 0
    let end = 0
    for (
      let entry;
      (entry = source.chunker?.entry ?? (channel.held && !outbox.next?.started ? undefined : outbox.take(size)));
    ) {
      this.selector.select(channel)
      if (entry.awaited && !source.chunker) this.considerPrompt(entry.cost, outbox.cost)
      if (!entry.slab) {
        this.sendChunk(source, entry, size)
        return true
      }
      if (!slab) start = entry.start
      slab = entry.slab
      end = entry.end
      outbox.window.framed(entry, link.queued + HEADER_SIZE + end - start)
      const { next } = outbox
      const joins = next?.slab === slab && next.start === end && next.end - start <= size
      if (!joins || next.longest > outbox.window.limits.messageSize) break
    }
    if (!slab) return false
    link.send(BATCH, [new Uint8Array(slab.buffer, start, end - start)])
    this.sent(source, end - start)
    return true
  }

  private sendChunk(source: Source, entry: Entry, size: number): void {
    const chunker = (source.chunker ??= new Chunker(entry, source.skip, this.connection.efficientSize))
    const { offset } = chunker
    const length = Math.min(entry.longest - offset, size)
    const parts = chunker.next(length)
    parts.unshift(chunkPrefix(entry.flags | (chunker.spoilt ? SPOILT : 0), entry.longest, offset))
    this.link.send((this.inPlace ??= source) === source ? CHUNK : SIDE_CHUNK, parts, chunker.inPlace)
    this.sent(source, length)
    source.skip = 0
    if (chunker.offset < entry.longest) return
    source.channel.outbox.window.framed(entry, this.link.queued)
    source.chunker = undefined
    if (this.inPlace === source) this.inPlace = undefined
  }

  private sent(source: Source, length: number): void {
    source.mark = this.mark = this.link.queued
    source.wanted = 0
    if ((this.latest ?? source) !== source) this.sharedUntil = this.mark + SHARED_SPAN
    this.latest = source
    this.frameSize = Math.min(this.frameSize + length, this.connection.transportSize)
  }

  private askForRoom(source: Source): void {
    const { channel } = source
    const wanted = channel.held && channel.outbox.untouched ? 0 : channel.outbox.wanted
    if (wanted === source.wanted) return
    source.wanted = wanted
    this.selector.select(channel)
    this.link.send(WANT, [words(wanted)])
  }

  /**
   * A receiver acknowledges a stream in steps, and a caller with less than two steps of puts under way would stand still
   * for part of each. `cost` is that of the puts about to leave, and `held` that of all that is unacknowledged.
   */
  private considerPrompt(cost: number, held: number): void {
    const stalls = held > cost && held >= STREAM_COST && held < 2 * STREAM_STEP
    this.unprompted = stalls ? this.unprompted + cost : 0
    if (this.unprompted < Math.max(STREAM_COST, held / 8)) return
    this.unprompted = 0
    this.link.send(PROMPT, [])
  }
}
