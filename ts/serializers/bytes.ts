import { Buffer } from 'node:buffer'
import { types } from 'node:util'
import { NetQueueError, reasonOf } from '../base/errors.ts'
import { checkAttached, place } from './binary.ts'
import { describe } from './describe.ts'
import { type Inline, type Serializer, withInline } from './serializer.ts'

const BUFFER: unknown = Buffer.prototype
const UINT8ARRAY: unknown = Uint8Array.prototype

function dump(value: Uint8Array): Uint8Array {
  if (!types.isUint8Array(value)) {
    throw new NetQueueError('ENCODE', `bytes() sends a Uint8Array or a Buffer, not ${describe(value)}`)
  }
  try {
    checkAttached(value)
  } catch (cause) {
    throw new NetQueueError('ENCODE', `bytes() cannot send the value: ${reasonOf(cause)}`)
  }
  return value
}

const serializer: Serializer<Uint8Array> = {
  dump,
  load(stream) {
    try {
      return stream.read()
    } catch (cause) {
      const problem = `${stream.nbytes} bytes as one Uint8Array (${reasonOf(cause)})`
      throw new NetQueueError('DECODE', `bytes() cannot load ${problem}; use stream()`, { cause })
    }
  },
}

function copy(value: Uint8Array, target: Uint8Array, offset: number, limit: number): number {
  if (!ArrayBuffer.isView(value)) return -1
  const { length } = value
  const prototype: unknown = Object.getPrototypeOf(value)
  // An empty one may have been detached, which `dump` finds out.
  if ((prototype !== BUFFER && prototype !== UINT8ARRAY) || length === 0 || length > limit - offset) return -1
  target.set(value, offset)
  return offset + length
}

const inline: Inline<Uint8Array> = {
  copy,
  write(value, target, offset, limit) {
    const end = copy(value, target, offset, limit)
    return end >= 0 ? end : place(dump(value), target, offset, limit)
  },
  read: (_source, start, end, buffer, base) => new Uint8Array(buffer, base + start, end - start),
  load: serializer.load,
  splittable: true,
}

/**
 * Carries a `Uint8Array` (or a `Buffer`) with nothing added. It arrives as a plain `Uint8Array`, a view of the memory
 * that received it. Any other value fails with `ENCODE`.
 *
 * @example
 * ```ts
 * const queue = createClient({ serializer: bytes() })
 * await queue.put(await readFile('model.bin'))
 * ```
 */
export function bytes(): Serializer<Uint8Array> {
  return withInline(serializer, inline)
}
