import { NetQueueError, reasonOf } from './errors.ts'
import { INLINE, type Inline, type InlineSerializer, type Serializer } from './serializers/serializer.ts'
import { Stream } from './stream.ts'

/** A serializer as the message path uses it: with an inline path, its own or one made of `dump` and `load`. */
export interface Codec<Out = unknown, In = Out> extends Inline<Out, In>, Serializer<Out, In> {}

export function codecOf<Out, In>(serializer: Serializer<Out, In>): Codec<Out, In> {
  const dump = (value: Out): Stream | Uint8Array => serializer.dump(value)
  const load = (stream: Stream): In => serializer.load(stream)
  const inline = (serializer as Partial<InlineSerializer<Out, In>>)[INLINE]
  if (inline) {
    return {
      dump,
      load,
      write: inline.write.bind(inline),
      read: inline.read.bind(inline),
      splittable: inline.splittable,
    }
  }
  return {
    dump,
    load,
    write(value) {
      const encoded: unknown = dump(value)
      if (encoded instanceof Uint8Array || encoded instanceof Stream) return encoded
      throw new NetQueueError(
        'ENCODE',
        `the serializer's dump returned ${typeof encoded}, not a Stream or a Uint8Array`,
      )
    },
    read: (_, start, end, buffer, base) => load(new Stream([new Uint8Array(buffer, base + start, end - start)])),
    splittable: false,
  }
}

/** The chunks of what a serializer returned. A stream is left as it is. */
export function chunksOf(encoded: Stream | Uint8Array): Uint8Array[] {
  return encoded instanceof Stream ? encoded.copy().readChunks() : [encoded]
}

export function encodeError(cause: unknown): NetQueueError {
  if (cause instanceof NetQueueError && cause.code === 'ENCODE') return cause
  return new NetQueueError('ENCODE', `the value cannot be serialized: ${reasonOf(cause)}`, { cause })
}

export function decodeError(cause: unknown, peer: string): NetQueueError {
  return new NetQueueError('DECODE', `a message from ${peer} cannot be decoded: ${reasonOf(cause)}`, { cause, peer })
}
