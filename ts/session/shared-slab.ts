import { LENGTH_SIZE, setLength } from './batch.ts'
import { Slab } from './slab.ts'

/** Where short messages for all peers are written once. Each peer's outbox then refers to the same bytes. */
export class SharedSlab {
  slab: Slab | undefined = undefined
  /** Where the last message lies in the slab, with its length field. */
  start = 0
  end = 0
  /** How many messages it has taken in all. */
  count = 0

  /** Whether a message of this length fits in the slab in use. */
  fits(size: number): boolean {
    return this.end + LENGTH_SIZE + size <= (this.slab?.bytes.length ?? 0)
  }

  add(message: Uint8Array): this {
    if (!this.fits(message.length)) {
      const full = this.slab
      this.slab = Slab.take(LENGTH_SIZE + message.length, full)
      this.end = 0
      full?.drop()
    }
    const { bytes } = this.slab as Slab
    this.start = this.end
    setLength(bytes, this.start, message.length)
    bytes.set(message, this.start + LENGTH_SIZE)
    this.end += LENGTH_SIZE + message.length
    this.count++
    return this
  }
}
