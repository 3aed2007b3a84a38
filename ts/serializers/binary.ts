import { types } from 'node:util'
import { Stream } from '../base/stream.ts'
import { describe } from './describe.ts'

/**
 * @internal Throws if a binary value has lost its memory: its buffer was transferred or released, or has shrunk from
 * under it. Such a value claims to be empty.
 */
export function checkAttached(value: ArrayBufferView | ArrayBufferLike): void {
  try {
    if (value.byteLength > 0) return
    if (types.isTypedArray(value)) Uint8Array.prototype.at.call(value, 0)
    else if (!ArrayBuffer.isView(value)) void new Uint8Array(value)
  } catch {
    throw new Error(`it is ${describe(value)} whose memory was transferred or released, or has shrunk`)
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
