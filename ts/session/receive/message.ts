import { emptied } from '../../base/memory.ts'

/** One received message. */
export interface Message<In = unknown> extends Disposable {
  /** The sender's ID. */
  readonly peer: string
  /** What the serializer made of it. */
  readonly data: In
  /** True on every piece but the last of a message that `oversize: 'split'` has cut up. */
  readonly more?: boolean
  /**
   * Lets go of a large typed array or `Buffer`: `data` becomes an empty one, which cannot be sent. Views that you have
   * already taken stay whole, so this is safe while a put, a socket, a file, zlib or crypto still reads them. The memory
   * is reused once the last view has been garbage-collected. Optional and idempotent; `using` calls it.
   */
  release(): void
}

/** @internal A message that shares its memory with others, and so has none to give back. */
export class ShortMessage<In> implements Message<In> {
  declare readonly peer: string
  declare readonly data: In

  constructor(peer: string, data: In) {
    this.peer = peer
    this.data = data
  }

  release(): void {}

  [Symbol.dispose](): void {
    this.release()
  }
}

/** @internal */
export class LongMessage<In> extends ShortMessage<In> {
  declare data: In
  declare readonly more?: boolean
  #buffers: ArrayBufferLike[]

  constructor(peer: string, data: In, more: boolean, buffers: ArrayBufferLike[]) {
    super(peer, data)
    if (more) this.more = true
    this.#buffers = buffers
  }

  override release(): void {
    this.data = emptied(this.data, this.#buffers.splice(0))
  }
}
