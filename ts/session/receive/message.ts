import { release } from '../../base/memory.ts'

/** One received message. */
export interface Message<In = unknown> extends Disposable {
  /** The sender's ID. */
  readonly peer: string
  /** What the serializer made of it. */
  readonly data: In
  /** True on every piece but the last of a message that `oversize: 'split'` has cut up. */
  readonly more?: boolean
  /**
   * Returns a large message's memory now and not at garbage collection, and leaves the views of it in `data` empty.
   * If they are being sent on, that happens when the send settles. Optional and idempotent; `using` calls it.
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
  declare readonly more?: boolean
  #buffers: ArrayBufferLike[]

  constructor(peer: string, data: In, more: boolean, buffers: ArrayBufferLike[]) {
    super(peer, data)
    if (more) this.more = true
    this.#buffers = buffers
  }

  override release(): void {
    for (const buffer of this.#buffers.splice(0)) release(buffer)
  }
}
