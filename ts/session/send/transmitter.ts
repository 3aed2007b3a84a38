import type { Link } from '../../transport/transport.ts'
import type { Limits } from '../../wire/credit.ts'
import { BATCH, CHUNK, chunkPrefix, HEADER_SIZE, PROMPT, SPOILT } from '../../wire/frame.ts'
import type { Position } from '../../wire/handshake.ts'
import type { SessionSettings } from '../options.ts'
import { STREAM_COST, STREAM_STEP } from '../receive/ack-pacer.ts'
import { Chunker } from './chunker.ts'
import type { Entry } from './entry.ts'
import type { Outbox } from './outbox.ts'
import type { Slab } from './slab.ts'

/** Only whole frames count, so a link starts with short ones: even one that always breaks early makes progress. */
const STARTING_SIZE = 4 * 1024

/** An outbox that may send on this link. */
interface Source {
  readonly outbox: Outbox
  /** The long message in progress. */
  chunker: Chunker | undefined
  /** How much of the first long message the peer has from earlier links. */
  skip: number
}

/** Turns the entries of a session's outboxes into frames, for the life of one link. */
export class Transmitter {
  private readonly link: Link
  private readonly connection: SessionSettings['connection']
  private readonly sources: Source[] = []
  private frameSize: number
  /** The link's `queued` after the last frame with messages in it. */
  private mark = 0
  /** The cost of the puts sent since the last prompt. */
  private unprompted = 0

  constructor(link: Link, connection: SessionSettings['connection']) {
    this.link = link
    this.connection = connection
    this.frameSize = Math.min(STARTING_SIZE, connection.transportSize)
  }

  /** Grows when messages are given to the link, and while they leave it. Heartbeats behind them add nothing. */
  get progress(): number {
    return this.mark + Math.min(this.link.sent ?? this.link.written, this.mark)
  }

  /** Lets `outbox` send on from the peer's position. If the peer cannot be there, returns what it sent wrong. */
  resume(outbox: Outbox, limits: Limits, { received, offset }: Position): string | undefined {
    if (!outbox.rewind(limits, received)) return 'a position that it cannot have'
    const { next } = outbox
    if (offset > 0 && (!next?.started || next.slab || offset >= next.longest || next.longest > limits.messageSize)) {
      return 'an offset that it cannot have'
    }
    this.sources.push({ outbox, chunker: undefined, skip: offset })
    return undefined
  }

  /** Queues frames until credit, the link's room or the messages run out. */
  run(): void {
    for (const source of this.sources) this.transmit(source)
  }

  private transmit(source: Source): void {
    const { link } = this
    const { outbox } = source
    // Neighbouring entries of one slab leave as one frame.
    let slab: Slab | undefined
    let start = 0
    let end = 0
    while (link.queued - link.written < link.backlog) {
      const entry = source.chunker?.entry ?? outbox.take(this.frameSize)
      if (!entry) break
      if (slab && (entry.slab !== slab || entry.start !== end || entry.end - start > this.frameSize)) {
        this.sendBatch(slab, start, end)
        slab = undefined
      }
      if (entry.awaited && !source.chunker) this.considerPrompt(entry.cost, outbox.cost)
      if (!entry.slab) {
        this.sendChunk(source, entry)
        continue
      }
      if (!slab) start = entry.start
      slab = entry.slab
      end = entry.end
      outbox.window.framed(entry, link.queued + HEADER_SIZE + end - start)
    }
    if (slab) this.sendBatch(slab, start, end)
  }

  private sendBatch(slab: Slab, start: number, end: number): void {
    this.link.send(BATCH, [new Uint8Array(slab.buffer, start, end - start)])
    this.sent(end - start)
  }

  private sendChunk(source: Source, entry: Entry): void {
    const chunker = (source.chunker ??= new Chunker(entry, source.skip, this.connection.efficientSize))
    const { offset } = chunker
    const length = Math.min(entry.longest - offset, this.frameSize)
    const parts = chunker.next(length)
    parts.unshift(chunkPrefix(entry.flags | (chunker.spoilt ? SPOILT : 0), entry.longest, offset))
    this.link.send(CHUNK, parts, chunker.inPlace)
    this.sent(length)
    source.skip = 0
    if (chunker.offset < entry.longest) return
    source.outbox.window.framed(entry, this.link.queued)
    source.chunker = undefined
  }

  private sent(length: number): void {
    this.mark = this.link.queued
    this.frameSize = Math.min(this.frameSize + length, this.connection.transportSize)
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
