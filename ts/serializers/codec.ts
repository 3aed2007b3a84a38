import { NetQueueError, reasonOf } from '../base/errors.ts'
import { INLINE, type Inline, type InlineSerializer, type Serializer } from './serializer.ts'
import { Stream } from '../base/stream.ts'

/** A serializer as the message path uses it: with an inline path, its own or one made of `dump` and `load`. */
export type Codec<Out = unknown, In = Out> = Inline<Out, In>

class PlainCodec<Out, In> implements Codec<Out, In> {
  readonly splittable = false
  private readonly serializer: Serializer<Out, In>

  constructor(serializer: Serializer<Out, In>) {
    this.serializer = serializer
  }

  load(stream: Stream): In {
    return this.serializer.load(stream)
  }

  write(value: Out): Stream | Uint8Array {
    const encoded: unknown = this.serializer.dump(value)
    if (encoded instanceof Uint8Array || encoded instanceof Stream) return encoded
    throw new NetQueueError('ENCODE', `the serializer's dump returned ${typeof encoded}, not a Stream or a Uint8Array`)
  }

  read(_source: Uint8Array, start: number, end: number, buffer: ArrayBufferLike, base: number): In {
    return this.load(new Stream([new Uint8Array(buffer, base + start, end - start)]))
  }
}

export function codecOf<Out, In>(serializer: Serializer<Out, In>): Codec<Out, In> {
  return (serializer as Partial<InlineSerializer<Out, In>>)[INLINE] ?? new PlainCodec(serializer)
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
