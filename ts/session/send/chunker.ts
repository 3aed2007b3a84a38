import type { Entry } from './entry.ts'

/** Cuts one long message into the payloads of its frames, without copying. */
export class Chunker {
  readonly entry: Entry
  /** Bytes of the message that have been handed out. */
  offset = 0
  /** The shortest of the last parts that is cut from a large chunk. No part this long may be copied for merging. */
  inPlace = Infinity
  /** The application has taken some of the message's memory away, and zeros stand in for it. */
  spoilt = false
  private readonly efficientSize: number
  /** The chunk that `offset` lies in, and where in it. */
  private index = 0
  private within = 0

  constructor(entry: Entry, skip: number, efficientSize: number) {
    this.entry = entry
    this.efficientSize = efficientSize
    if (skip > 0) this.next(skip)
  }

  /** Views of the next `length` bytes. */
  next(length: number): Uint8Array[] {
    const parts: Uint8Array[] = []
    this.inPlace = Infinity
    this.offset += length
    for (const { chunks } = this.entry; length > 0 && this.index < chunks.length;) {
      const chunk = chunks[this.index]
      const count = Math.min(chunk.length - this.within, length)
      if (count > 0) {
        parts.push(count === chunk.length ? chunk : chunk.subarray(this.within, this.within + count))
        if (chunk.length >= this.efficientSize) this.inPlace = Math.min(this.inPlace, count)
        this.within += count
        length -= count
      }
      if (this.within < chunk.length) continue
      this.index++
      this.within = 0
    }
    if (length > 0) {
      parts.push(new Uint8Array(length))
      this.spoilt = true
    }
    return parts
  }
}
