import { types } from 'node:util'

/** The longest `Uint8Array` on Node 20. An `ArrayBuffer` may be longer, and then takes several chunks. */
const MAX_CHUNK = 2 ** 32

/** @internal Where some contiguous bytes start. Unlike a view, it serves for any length. */
export interface Block {
  readonly buffer: ArrayBufferLike
  readonly byteOffset: number
}

/**
 * A pipe of `Uint8Array` chunks. It holds the chunks themselves, not copies, so leave their bytes unchanged while they
 * are in it. Empty chunks are dropped. Nothing here waits: reading an empty stream returns nothing.
 *
 * @example
 * ```ts
 * using stream = new Stream([header, body])
 * const magic = stream.read(4)
 * ```
 */
export class Stream implements Disposable {
  /** The chunks are those from `#head` on. Slots before it are cleared, so that their memory can be collected. */
  #chunks: (Uint8Array | undefined)[] = []
  #head = 0
  #nbytes = 0

  /** Makes a stream of these chunks. Throws a `TypeError` if one is not a `Uint8Array`. */
  constructor(chunks?: Iterable<Uint8Array>) {
    if (chunks !== undefined) this.writeChunks(chunks)
  }

  /** Makes a stream that shares the memory of any buffer or view. */
  static fromBytes(bytes: ArrayBufferView | ArrayBufferLike): Stream {
    const stream = new Stream()
    stream.write(bytes)
    return stream
  }

  /** The number of chunks held. */
  get nchunks(): number {
    return this.#chunks.length - this.#head
  }

  /** The number of bytes held. */
  get nbytes(): number {
    return this.#nbytes
  }

  /** True if there is nothing to read. */
  empty(): boolean {
    return this.nchunks === 0
  }

  /**
   * Removes and returns the first `n` bytes, or all that there are (the default). The result is a view if they lie in
   * one chunk or in adjacent views of one `ArrayBuffer`, and a copy otherwise. Throws a `RangeError`, and removes
   * nothing, if `n` is not a count or the result would be longer than a `Uint8Array` can be.
   */
  read(n: number = Infinity): Uint8Array {
    if (!(n >= 0 && (Number.isInteger(n) || n === Infinity))) {
      throw new RangeError(`Stream.read takes a number of bytes, not ${String(n)}`)
    }
    const bytes = this.#peek(Math.min(n, this.#nbytes))
    this.#skip(bytes.length)
    return bytes
  }

  /** Moves bytes into `target` until it is full or the stream is empty, and returns how many. */
  readInto(target: ArrayBufferView | ArrayBufferLike): number {
    const { buffer, byteOffset } = blockOf(target)
    const length = Math.min(target.byteLength, this.#nbytes)
    this.#copyTo(buffer, byteOffset, length)
    this.#skip(length)
    return length
  }

  /** @internal Removes `length` bytes, at most `nbytes`. Copies unless they are contiguous and aligned. */
  readBlock(length: number, alignment: number): Block {
    let block: Block | undefined = this.#contiguous(length)
    if (block === undefined || block.byteOffset % alignment !== 0) {
      block = { buffer: new ArrayBuffer(length), byteOffset: 0 }
      this.#copyTo(block.buffer, 0, length)
    }
    this.#skip(length)
    return block
  }

  /** Appends the memory of any buffer or view, without copying, and returns its length in bytes. */
  write(bytes: ArrayBufferView | ArrayBufferLike): number {
    if (types.isUint8Array(bytes)) return this.writeChunk(bytes)
    const { buffer, byteOffset } = blockOf(bytes)
    const length = bytes.byteLength
    for (let done = 0; done < length; done += MAX_CHUNK) {
      this.writeChunk(new Uint8Array(buffer, byteOffset + done, Math.min(MAX_CHUNK, length - done)))
    }
    return length
  }

  /** Removes and returns the first chunk, if there is one. */
  readChunk(): Uint8Array | undefined {
    const chunk = this.peekChunk()
    if (chunk === undefined) return undefined
    this.#chunks[this.#head++] = undefined
    this.#nbytes -= chunk.length
    if (this.empty()) this.clear()
    else if (this.#head > 32 && this.#head > 2 * this.nchunks) this.#makeRoom(0)
    return chunk
  }

  /** Puts a chunk at the front and returns its length. Throws a `TypeError` if it is not a `Uint8Array`. */
  unreadChunk(chunk: Uint8Array): number {
    if (lengthOf(chunk) === 0) return 0
    if (this.#head === 0) this.#makeRoom(this.nchunks + 1)
    this.#chunks[--this.#head] = chunk
    this.#nbytes += chunk.length
    return chunk.length
  }

  /** Appends a chunk and returns its length. Throws a `TypeError` if it is not a `Uint8Array`. */
  writeChunk(chunk: Uint8Array): number {
    if (lengthOf(chunk) === 0) return 0
    this.#chunks.push(chunk)
    this.#nbytes += chunk.length
    return chunk.length
  }

  /** Removes and returns the last chunk, if there is one. */
  unwriteChunk(): Uint8Array | undefined {
    const chunk = this.#chunks.pop()
    if (chunk !== undefined) this.#nbytes -= chunk.length
    if (this.empty()) this.clear()
    return chunk
  }

  /** Returns the first chunk, if there is one, and leaves it in place. */
  peekChunk(): Uint8Array | undefined {
    return this.#chunks[this.#head]
  }

  /** Removes and returns all the chunks. */
  readChunks(): Uint8Array[] {
    const chunks = this.#held()
    this.clear()
    return chunks
  }

  /** Appends each chunk as {@link writeChunk} does, and returns their total length. */
  writeChunks(chunks: Iterable<Uint8Array>): number {
    let length = 0
    for (const chunk of chunks) length += this.writeChunk(chunk)
    return length
  }

  /** Appends each buffer or view as {@link write} does, and returns their total length. */
  update(buffers: Iterable<ArrayBufferView | ArrayBufferLike>): number {
    let length = 0
    for (const bytes of buffers) length += this.write(bytes)
    return length
  }

  /** Drops all the chunks. The stream stays usable. */
  clear(): void {
    this.#chunks = []
    this.#head = 0
    this.#nbytes = 0
  }

  /** Returns another stream of the same chunks. Reading one does not drain the other. */
  copy(): Stream {
    const copy = new Stream()
    copy.#chunks = this.#held()
    copy.#nbytes = this.#nbytes
    return copy
  }

  /** Returns what {@link read} would, a view where possible, and removes nothing. */
  toBytes(): Uint8Array {
    return this.#peek(this.#nbytes)
  }

  /** Clears the stream at the end of a `using` block. */
  [Symbol.dispose](): void {
    this.clear()
  }

  #held(): Uint8Array[] {
    return this.#chunks.slice(this.#head) as Uint8Array[]
  }

  /** Leaves exactly `slots` free places before the first chunk. */
  #makeRoom(slots: number): void {
    this.#chunks = Array.from<Uint8Array | undefined>({ length: slots }).concat(this.#held())
    this.#head = slots
  }

  #peek(length: number): Uint8Array {
    const first = this.#contiguous(length)
    if (first !== undefined) return new Uint8Array(first.buffer, first.byteOffset, length)
    const bytes = new Uint8Array(length)
    if (length > 0) this.#copyTo(bytes.buffer, 0, length)
    return bytes
  }

  /** The first chunk, if the first `length` bytes follow one another in its buffer. */
  #contiguous(length: number): Uint8Array | undefined {
    const first = this.peekChunk()
    if (first === undefined) return undefined
    for (let index = this.#head + 1, run = first.length; run < length; index++) {
      const next = this.#chunks[index]
      if (next?.buffer !== first.buffer || next.byteOffset !== first.byteOffset + run) return undefined
      run += next.length
    }
    return first
  }

  #copyTo(buffer: ArrayBufferLike, byteOffset: number, length: number): void {
    for (let index = this.#head, done = 0; done < length; index++) {
      const chunk = this.#chunks[index]
      if (chunk === undefined) throw new TypeError('A chunk of this Stream was released, transferred or shrunk')
      const count = Math.min(chunk.length, length - done)
      new Uint8Array(buffer, byteOffset + done, count).set(count < chunk.length ? chunk.subarray(0, count) : chunk)
      done += count
    }
  }

  #skip(length: number): void {
    for (let first = this.peekChunk(); length > 0 && first !== undefined; first = this.peekChunk()) {
      if (first.length > length) {
        this.#chunks[this.#head] = first.subarray(length)
        this.#nbytes -= length
        return
      }
      length -= first.length
      this.readChunk()
    }
  }
}

function lengthOf(chunk: Uint8Array): number {
  if (chunk instanceof Uint8Array || types.isUint8Array(chunk)) return chunk.length
  throw new TypeError('A chunk must be a Uint8Array; Stream.write takes other buffers and views')
}

function blockOf(bytes: ArrayBufferView | ArrayBufferLike): Block {
  if (ArrayBuffer.isView(bytes)) return bytes
  if (types.isAnyArrayBuffer(bytes)) return { buffer: bytes, byteOffset: 0 }
  throw new TypeError('Expected an ArrayBuffer, a typed array or a DataView')
}
