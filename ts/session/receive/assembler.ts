import { constants } from 'node:buffer'
import { BLOCK_THRESHOLD, reserveBlock, takeBlock } from '../../base/memory.ts'
import type { Link } from '../../transport/transport.ts'
import type { Chunk } from '../../wire/decoder.ts'

/** The longest typed array of this Node version: 4 GiB on Node 20. */
export const MAX_VIEW = constants.MAX_LENGTH
/** Chunks kept apart under `getMerge: false`. A message cut finer than this is merged after all. */
const MAX_CHUNKS = 65_536
/** The allocator maps a longer block afresh, so its pages are worth committing ahead of a copy. */
const FRESH_BYTES = 32 * 1024 * 1024

/** Puts one long message together, across any number of links. */
export class Assembler {
  readonly size: number
  readonly flags: number
  /** Bytes received so far. */
  offset = 0
  /** Bytes that did not arrive in their place. */
  copied = 0
  /** Where it is merged, from `base` on. Without one, its chunks are kept as they came. */
  private buffer: ArrayBufferLike | undefined
  private base = 0
  private chunks: Uint8Array[] = []

  /** Throws a `RangeError` if there is no memory for it, as `add` may. */
  constructor(first: Chunk, merge: boolean) {
    this.size = first.size
    this.flags = first.flags
    if (merge) this.place(first.block ?? (first.bytes.length === first.size ? first.bytes : undefined))
  }

  add({ bytes }: Chunk, link: Link | undefined): void {
    if (!this.buffer && this.chunks.length === MAX_CHUNKS) {
      this.place(undefined)
      this.offset = 0
      for (const earlier of this.chunks.splice(0)) this.append(earlier, link)
    }
    this.append(bytes, link)
  }

  /** The whole message. Merged, that is one view, or adjacent views where one cannot be so long. */
  finish(): Uint8Array[] {
    const { buffer, base, size } = this
    if (!buffer) return this.chunks
    const views: Uint8Array[] = []
    for (let at = 0; at < size; at += MAX_VIEW)
      views.push(new Uint8Array(buffer, base + at, Math.min(size - at, MAX_VIEW)))
    return views
  }

  private place(given: Uint8Array | undefined): void {
    const block = given ?? (this.size <= MAX_VIEW ? reserveBlock(this.size) : undefined)
    this.buffer = block ? block.buffer : takeBlock(this.size)
    this.base = block ? block.byteOffset : 0
  }

  private append(bytes: Uint8Array, link: Link | undefined): void {
    const { buffer } = this
    const at = this.base + this.offset
    this.offset += bytes.length
    if (!buffer) this.chunks.push(bytes)
    else if (bytes.buffer !== buffer || bytes.byteOffset !== at) {
      const target = new Uint8Array(buffer, at, bytes.length)
      if (this.size > FRESH_BYTES && bytes.length >= BLOCK_THRESHOLD) link?.commit?.(target)
      target.set(bytes)
      this.copied += bytes.length
    }
  }
}
