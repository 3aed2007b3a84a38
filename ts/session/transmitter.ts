import type { Settings } from '../queue/options.ts'
import { BATCH, CHUNK, chunkPrefix, HEADER_SIZE, PROMPT } from '../wire/frame.ts'
import type { Link } from '../transport/transport.ts'
import type { Entry } from './entry.ts'
import type { Outbox } from './outbox.ts'
import { Prompter } from './pacing.ts'
import type { Slab } from './slab.ts'

/** Only whole frames count, so a link starts with short ones: even one that always breaks early makes progress. */
const STARTING_SIZE = 4 * 1024

/** Turns an outbox's entries into frames, for the life of one link. */
export class Transmitter {
  private readonly link: Link
  private readonly outbox: Outbox
  private readonly transportSize: number
  private readonly efficientSize: number
  private frameSize: number
  /** The link's `queued` after the last frame with messages in it. */
  private mark = 0
  /** The long message in progress, the bytes of it that have gone, and where in its chunks that is. */
  private long: Entry | undefined = undefined
  private offset = 0
  private index = 0
  private within = 0
  /** How much of the first long message the peer has from earlier links. */
  private skip: number
  private readonly prompter = new Prompter()

  constructor(link: Link, outbox: Outbox, connection: Settings['connection'], skip: number) {
    const { transportSize, efficientSize } = connection
    this.efficientSize = efficientSize
    this.link = link
    this.outbox = outbox
    this.transportSize = transportSize
    this.frameSize = Math.min(STARTING_SIZE, transportSize)
    this.skip = skip
  }

  /** The furthest position that the peer can have reached. */
  get reach(): number {
    return this.outbox.taken - (this.long ? 1 : 0)
  }

  /** Grows when messages are given to the link, and while they leave it. Heartbeats behind them add nothing. */
  get progress(): number {
    return this.mark + Math.min(this.link.sent ?? this.link.written, this.mark)
  }

  /** Queues frames until credit, the link's room or the messages run out. */
  run(): void {
    const { link, outbox } = this
    // Neighbouring entries of one slab leave as one frame.
    let slab: Slab | undefined
    let start = 0
    let end = 0
    while (link.queued - link.written < link.backlog) {
      const entry = this.long ?? outbox.take(this.frameSize)
      if (!entry) break
      if (slab && (entry.slab !== slab || entry.start !== end || entry.end - start > this.frameSize)) {
        this.sendBatch(slab, start, end)
        slab = undefined
      }
      const awaited = entry.receipts !== undefined && entry !== this.long
      if (awaited && this.prompter.due(entry.cost, outbox.cost)) link.send(PROMPT, [])
      if (!entry.slab) {
        this.sendChunk(entry)
        continue
      }
      if (!slab) start = entry.start
      slab = entry.slab
      end = entry.end
      entry.mark = link.queued + HEADER_SIZE + end - start
    }
    if (slab) this.sendBatch(slab, start, end)
  }

  private sendBatch(slab: Slab, start: number, end: number): void {
    this.link.send(BATCH, [new Uint8Array(slab.buffer, start, end - start)])
    this.sent(end - start)
  }

  private sendChunk(entry: Entry): void {
    if (!this.long) {
      this.long = entry
      this.offset = this.index = this.within = 0
      this.collect(entry, this.skip, [])
      this.skip = 0
    }
    const length = Math.min(entry.longest - this.offset, this.frameSize)
    const parts = [chunkPrefix(entry.flags, entry.longest, this.offset)]
    this.link.send(CHUNK, parts, this.collect(entry, length, parts))
    this.sent(length)
    if (this.offset < entry.longest) return
    entry.mark = this.link.queued
    this.long = undefined
  }

  /** Appends the message's next `length` bytes to `parts`. Returns the shortest that is cut from a large chunk. */
  private collect({ chunks }: Entry, length: number, parts: Uint8Array[]): number {
    let shortest = Infinity
    this.offset += length
    while (length > 0) {
      const chunk = chunks[this.index]
      if (!chunk) {
        // The caller found a way to take its memory back. That spoils this message, and nothing else.
        parts.push(new Uint8Array(length))
        break
      }
      const count = Math.min(chunk.length - this.within, length)
      if (count > 0) {
        parts.push(count === chunk.length ? chunk : chunk.subarray(this.within, this.within + count))
        if (chunk.length >= this.efficientSize) shortest = Math.min(shortest, count)
        this.within += count
        length -= count
      }
      if (this.within < chunk.length) continue
      this.index++
      this.within = 0
    }
    return shortest
  }

  private sent(length: number): void {
    this.mark = this.link.queued
    this.frameSize = Math.min(this.frameSize + length, this.transportSize)
  }
}
