import { BLOCK_THRESHOLD, reserve, reserveBlock, Slabs } from '../base/memory.ts'
import {
  CHUNK,
  CHUNK_PREFIX_SIZE,
  type Fault,
  FIRST_FRAME_SIZE,
  HEADER_SIZE,
  isHandshake,
  readWord,
  REFUSAL,
} from './frame.ts'

/** Where one chunk frame's bytes belong in a long message. */
export interface Chunk {
  readonly flags: number
  /** Length of the whole message. */
  readonly size: number
  readonly offset: number
  readonly bytes: Uint8Array
  /** The whole message's memory, when `bytes` were received in their place inside it. */
  readonly block: Uint8Array | undefined
}

/** The chunk in a frame's payload that a link has delivered whole. Undefined if it does not fit in its message. */
export function readChunk(payload: Uint8Array): Chunk | undefined {
  if (payload.length < CHUNK_PREFIX_SIZE) return undefined
  const bytes = payload.subarray(CHUNK_PREFIX_SIZE)
  const chunk = { flags: payload[0], size: readWord(payload, 0), offset: readWord(payload, 8), bytes, block: undefined }
  return payload[8] === 0 && chunk.offset + bytes.length <= chunk.size ? chunk : undefined
}

/** Takes the frames that a link receives. */
export interface FrameSink {
  /**
   * A whole frame other than a chunk. The payload never changes afterwards. May return how many messages it held.
   * `counted`, unless it is 0, is that number for a batch which the link has found to be well formed.
   */
  frame(kind: number, payload: Uint8Array, counted?: number): number | void
  chunk(chunk: Chunk): void
}

/** What a link accepts after its first frame. */
export interface FrameLimits {
  /** Longest payload of one frame. */
  readonly frameSize: number
  /** Chunks of a message up to this long are received into one block; 0 leaves every chunk by itself. */
  readonly blockSize: number
}

/** Turns bytes into frames. It stops after the first frame until `admit`, and for good after a fault or `stop`. */
export class Decoder {
  fault: Fault | undefined
  /** Bytes of chunks that came through `push` and not through the window. */
  copied = 0
  private readonly sink: FrameSink
  private readonly slabs = new Slabs()
  private state: 'opening' | 'waiting' | 'open' | 'stopped' = 'opening'
  private frameSize = FIRST_FRAME_SIZE
  private blockSize = 0
  private readonly head = new Uint8Array(HEADER_SIZE + CHUNK_PREFIX_SIZE)
  private headLength = 0
  private payload: Uint8Array | undefined
  private payloadLength = 0
  /** The long message being received in place, and where its next chunk must start. */
  private block: Uint8Array | undefined
  private blockNext = 0

  constructor(sink: FrameSink) {
    this.sink = sink
  }

  get waiting(): boolean {
    return this.state === 'waiting'
  }

  admit({ frameSize, blockSize }: FrameLimits): void {
    this.frameSize = frameSize
    this.blockSize = blockSize
    if (this.state !== 'stopped') this.state = 'open'
  }

  stop(): void {
    this.state = 'stopped'
    this.payload = this.block = undefined
  }

  /** Returns how many of the bytes it took: all of them, unless it has stopped. */
  push(bytes: Uint8Array): number {
    const head = this.head
    let at = 0
    while (at < bytes.length && (this.state === 'open' || this.state === 'opening')) {
      const payload = this.payload
      if (payload) {
        const count = Math.min(payload.length - this.payloadLength, bytes.length - at)
        if (count > 48) payload.set(new Uint8Array(bytes.buffer, bytes.byteOffset + at, count), this.payloadLength)
        else for (let index = 0; index < count; index++) payload[this.payloadLength + index] = bytes[at + index]
        if (head[0] === CHUNK) this.copied += count
        at += count
        this.filled(count)
        continue
      }
      head[this.headLength++] = bytes[at++]
      if (this.headLength === HEADER_SIZE) this.header(bytes.length - at)
      else if (this.headLength === head.length) this.prefix()
      else if (this.state === 'opening' && head[0] > REFUSAL) this.fail('opening', head[0])
    }
    return at
  }

  /** The unfilled rest of the payload in progress. */
  window(): Uint8Array | undefined {
    return this.payload?.subarray(this.payloadLength)
  }

  /** Reports bytes written at the start of the window. */
  filled(count: number): void {
    const payload = this.payload
    if (!payload || (this.payloadLength += count) < payload.length) return
    this.payload = undefined
    this.headLength = 0
    if (this.state === 'opening') this.state = 'waiting'
    const head = this.head
    if (head[0] !== CHUNK) return void this.sink.frame(head[0], payload)
    const block = this.block
    if (block && this.blockNext === block.length) this.block = undefined
    this.sink.chunk({ flags: head[8], size: readWord(head, 8), offset: readWord(head, 16), bytes: payload, block })
  }

  /** `arrived` is how many bytes behind the header are at hand. */
  private header(arrived: number): void {
    const kind = this.head[0]
    const length = readWord(this.head, 0)
    if (length > this.frameSize) this.fail('length', length)
    else if (kind !== CHUNK) this.expect(this.frameRoom(kind, length, arrived))
    else if (length < CHUNK_PREFIX_SIZE) this.fail('chunk', length)
  }

  private prefix(): void {
    const length = readWord(this.head, 0) - CHUNK_PREFIX_SIZE
    const size = readWord(this.head, 8)
    const offset = readWord(this.head, 16)
    // Were a merge abandoned for another, a few bytes could make a block each.
    const stray = this.block && (this.block.length !== size || this.blockNext !== offset)
    if (stray || size > Number.MAX_SAFE_INTEGER || this.head[16] !== 0 || offset > size - length) {
      return this.fail('chunk', length + CHUNK_PREFIX_SIZE)
    }
    if (offset === 0 && size >= BLOCK_THRESHOLD && size <= this.blockSize) this.block ??= this.room(reserveBlock, size)
    if (this.fault) return
    this.blockNext = offset + length
    this.expect(this.block ? this.block.subarray(offset, offset + length) : this.room(reserveBlock, length))
  }

  private frameRoom(kind: number, length: number, arrived: number): Uint8Array | undefined {
    if (isHandshake(kind)) return this.room(reserve, length)
    // The application can detach a slab, so a payload goes there only if it can be filled at once.
    if (length <= arrived && length < BLOCK_THRESHOLD) return this.slabs.reserve(length)
    return this.room(reserveBlock, length)
  }

  private room(source: (size: number) => Uint8Array, size: number): Uint8Array | undefined {
    try {
      return source(size)
    } catch {
      this.fail('memory', size)
      return undefined
    }
  }

  private expect(payload: Uint8Array | undefined): void {
    this.payload = payload
    this.payloadLength = 0
    this.filled(0)
  }

  private fail(reason: Fault['reason'], value: number): void {
    this.fault = { reason, value }
    this.stop()
  }
}
