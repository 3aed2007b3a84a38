import { emptied, release } from '../../base/memory.ts'

/** One received message. */
export interface Message<In = unknown> extends Disposable {
  /** The sender's ID. */
  readonly peer: string
  /** What the serializer made of it. */
  readonly data: In
  /** True on every piece but the last of a message that `oversize: 'split'` has cut up. */
  readonly more?: boolean
  /**
   * Says that you are done with a large message, and empties the views of it in `data`; those that are being sent on
   * stay whole. The memory is reused only once the views have been garbage-collected, so this is safe while a socket, a
   * file, zlib or crypto still reads them. Optional and idempotent; `using` calls it.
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
    for (const buffer of this.#buffers.splice(0)) release(buffer)
    this.data = emptied(this.data)
  }
}
