import { pin } from '../../base/pin.ts'
import { totalLength } from '../../wire/frame.ts'

/** The bytes of a long message, which stay in the caller's memory. All its recipients share one. */
export class Payload {
  readonly size: number
  chunks: readonly Uint8Array[]
  private pinned = false

  constructor(chunks: readonly Uint8Array[]) {
    this.chunks = chunks
    this.size = totalLength(chunks)
  }

  /** False if the application has detached a buffer of it all the same. */
  get intact(): boolean {
    return totalLength(this.chunks) === this.size
  }

  /** Keeps its memory from shrinking or moving, or else copies it. */
  pin(): void {
    if (!this.pinned) this.chunks = this.chunks.map(pin)
    this.pinned = true
  }
}
