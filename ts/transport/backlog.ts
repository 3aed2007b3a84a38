const FIRST_PIECE = 4096

/** What a pipe has been given to write and has not yet passed on, for backends that send it as pieces. */
export class Backlog {
  /** Bytes waiting. */
  length = 0
  /** The longest piece to cut next. Only whole pieces arrive, so a link that always breaks early needs short ones. */
  ramp = FIRST_PIECE
  /** Chunks, each write's followed by its callback. The first entry, if any, is a chunk with bytes in it. */
  #entries: (Uint8Array | (() => void))[] = []
  #finished: (() => void)[] = []
  #spoiled = false

  add(chunks: readonly Uint8Array[], done: () => void): void {
    for (const chunk of this.#spoiled ? [] : chunks) {
      if (chunk.length > 0) this.#entries.push(chunk)
      this.length += chunk.length
    }
    if (this.length === 0) this.#finished.push(done)
    else this.#entries.push(done)
  }

  /** Removes up to `most` bytes, without copying. There are fewer than `length` promised if a chunk was detached. */
  takeParts(most: number): Uint8Array[] {
    const parts: Uint8Array[] = []
    while (most > 0 && this.#entries.length > 0) {
      if (this.#entries[0].length === 0) {
        this.#spoil()
        break
      }
      const part = this.#take(most)
      most -= part.length
      parts.push(part)
    }
    return parts
  }

  /** Nothing can follow a chunk that has lost its bytes. The link finds that out when its write is called back. */
  #spoil(): void {
    this.#spoiled = true
    for (const entry of this.#entries.splice(0)) if (typeof entry === 'function') this.#finished.push(entry)
    this.length = 0
  }

  /** Removes up to `most` bytes of the first chunk, without copying. There must be one. */
  #take(most: number): Uint8Array {
    const entries = this.#entries
    const first = entries[0] as Uint8Array
    this.ramp += Math.min(first.length, most)
    if (first.length > most) {
      entries[0] = first.subarray(most)
      this.length -= most
      return first.subarray(0, most)
    }
    entries.shift()
    this.length -= first.length
    while (typeof entries[0] === 'function') this.#finished.push(entries.shift() as () => void)
    return first
  }

  /** Moves bytes into `target`, from `offset` to its end. Returns it, cut short if a chunk was detached. */
  fill(target: Buffer, offset: number): Buffer {
    for (const part of this.takeParts(target.length - offset)) {
      target.set(part, offset)
      offset += part.length
    }
    return offset < target.length ? target.subarray(0, offset) : target
  }

  /** Whether `settle` has anything to do. */
  get settling(): boolean {
    return this.#finished.length > 0
  }

  /** Calls back every write whose bytes have all been removed. */
  readonly settle = (): void => {
    for (const done of this.#finished.splice(0)) done()
  }

  /** Forgets everything, callbacks included. */
  clear(): void {
    this.#entries = []
    this.#finished = []
    this.length = 0
  }
}
