import { NetQueueError } from '../base/errors.ts'
import { Stream } from '../base/stream.ts'
import { place } from './binary.ts'
import { describe } from './describe.ts'
import { type Inline, type Serializer, withInline } from './serializer.ts'

function dump(value: Stream): Stream {
  if (!(value instanceof Stream)) throw new NetQueueError('ENCODE', `stream() sends a Stream, not ${describe(value)}`)
  const copy = new Stream(value.copy().readChunks())
  if (copy.nbytes !== value.nbytes) {
    throw new NetQueueError('ENCODE', 'stream() cannot send a chunk that was transferred, released or resized')
  }
  return copy
}

const serializer: Serializer<Stream> = {
  dump,
  load: (message) => message,
}

const inline: Inline<Stream> = {
  write: (value, target, offset, limit) => place(dump(value), target, offset, limit),
  read: (_source, start, end, buffer, base) => new Stream([new Uint8Array(buffer, base + start, end - start)]),
  load: serializer.load,
  splittable: true,
}

/**
 * Carries the bytes of a {@link Stream} with nothing added, and leaves the caller's stream as it was. The bytes are
 * kept, the boundaries between chunks are not. Any other value fails with `ENCODE`.
 *
 * @example
 * ```ts
 * const queue = createClient({ serializer: stream() })
 * await queue.put(new Stream([header, body]))
 * ```
 */
export function stream(): Serializer<Stream> {
  return withInline(serializer, inline)
}
