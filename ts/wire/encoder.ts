import { reserve } from '../base/memory.ts'
import { HEADER_SIZE, totalLength, writeWord } from './frame.ts'

/** Collects frames for one write: headers and short parts are merged, long parts stay where they are. */
export class Encoder {
  /** Bytes of parts that were merged. */
  copied = 0
  private readonly efficientSize: number
  private chunks: Uint8Array[] = []
  /** What the next merged chunk will hold: parts, and each header as its kind and its length. */
  private run: (Uint8Array | number)[] = []
  private runLength = 0

  /** Parts shorter than `efficientSize` are merged. */
  constructor(efficientSize: number) {
    this.efficientSize = efficientSize
  }

  /** Returns the frame's length on the wire. */
  add(kind: number, parts: readonly Uint8Array[], inPlace = Infinity): number {
    const length = totalLength(parts)
    this.run.push(kind, length)
    this.runLength += HEADER_SIZE
    for (const part of parts) {
      if (part.length < this.efficientSize && part.length < inPlace) {
        this.run.push(part)
        this.runLength += part.length
        this.copied += part.length
      } else if (part.length > 0) {
        this.merge()
        this.chunks.push(part)
      }
    }
    return HEADER_SIZE + length
  }

  take(): Uint8Array[] {
    this.merge()
    const chunks = this.chunks
    this.chunks = []
    return chunks
  }

  private merge(): void {
    if (this.runLength === 0) return
    const run = this.run
    const merged = reserve(this.runLength)
    let at = 0
    for (let index = 0; index < run.length; index++) {
      const item = run[index]
      if (typeof item === 'number') {
        writeWord(merged, at, item, run[++index] as number)
        at += HEADER_SIZE
      } else if (item.length > 0) {
        merged.set(item, at)
        at += item.length
      }
    }
    // A part that was detached meanwhile leaves it short, which the link notices.
    this.chunks.push(at < merged.length ? merged.subarray(0, at) : merged)
    this.run = []
    this.runLength = 0
  }
}
