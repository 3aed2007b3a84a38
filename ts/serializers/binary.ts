import { Stream } from '../base/stream.ts'

/** @internal True if the buffer was transferred or released. Node 20 has no `detached` property. */
export function isDetached(buffer: ArrayBufferLike): boolean {
  if (buffer.byteLength > 0) return false
  try {
    return new Uint8Array(buffer).length !== 0
  } catch {
    return true
  }
}

/** @internal Ends an `Inline.write`: copies the message to `target` if it fits there, or else returns it. */
export function place(
  message: Stream | Uint8Array,
  target: Uint8Array,
  offset: number,
  limit: number,
): number | Stream | Uint8Array {
  const isStream = message instanceof Stream
  if ((isStream ? message.nbytes : message.length) > limit - offset) return message
  for (const chunk of isStream ? message.readChunks() : [message]) {
    target.set(chunk, offset)
    offset += chunk.length
  }
  return offset
}
