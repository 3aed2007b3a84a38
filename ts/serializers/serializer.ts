import type { Stream } from '../base/stream.ts'

/** Turns values into bytes and back. Both ends of a link must use the same encoding. */
export interface Serializer<Out = unknown, In = Out> {
  /** Encodes one value. The result may share memory with the value, and must stay unchanged afterwards. */
  dump(value: Out): Stream | Uint8Array
  /** Decodes one message. The result may share memory with the stream's chunks. */
  load(stream: Stream): In
}

/** @internal Key of a built-in serializer's {@link Inline} path. */
export const INLINE: unique symbol = Symbol('net-queue.inline')

/** @internal The same encoding as `dump` and `load`, without a `Stream` in between for small messages. */
export interface Inline<Out = unknown, In = Out> {
  /**
   * Encodes `value` at `target[offset]` and returns where it ends. If it would pass `limit`, returns what `dump`
   * would. Bytes from `offset` to `limit` are scratch either way; no others are touched. A getter in `value` may
   * call `write` again, but whoever owns `target` must not hand out those bytes a second time meanwhile.
   */
  write(value: Out, target: Uint8Array, offset: number, limit: number): number | Stream | Uint8Array
  /**
   * What `write` does, for a value that is only copied and that fits; otherwise -1. `limit` may lie before `offset`.
   * It leaves subclasses, whose getters are the application's code, to `write`.
   */
  copy?(value: Out, target: Uint8Array, offset: number, limit: number): number
  /**
   * Decodes `source[start..end]`. `buffer` and `base` are `source.buffer` and `source.byteOffset`, which cost too much
   * to look up per message. Those bytes never change, so the result may be a view of them.
   */
  read(source: Uint8Array, start: number, end: number, buffer: ArrayBufferLike, base: number): In
  /**
   * What `read` returns, if that is a `Buffer` view; otherwise undefined. It never throws, so it can be called outside a
   * `try`, and only there does V8 make a `Buffer` the quick way.
   */
  view?(source: Uint8Array, start: number, end: number, buffer: ArrayBufferLike, base: number): In | undefined
  /** Decodes a message that came by itself. */
  load(stream: Stream): In
  /** True if any piece of an encoded message is a valid message, as `oversize: 'split'` requires. */
  readonly splittable: boolean
}

/** @internal A serializer that has the inline path. */
export interface InlineSerializer<Out = unknown, In = Out> extends Serializer<Out, In> {
  readonly [INLINE]: Inline<Out, In>
}

/**
 * @internal Joins a serializer's two paths. The result is frozen, and a spread of it leaves the inline path behind, so
 * a `dump` or `load` that the application puts in its place is never bypassed.
 */
export function withInline<Out, In>(serializer: Serializer<Out, In>, inline: Inline<Out, In>): Serializer<Out, In> {
  return Object.freeze(Object.defineProperty({ ...serializer }, INLINE, { value: inline }))
}
