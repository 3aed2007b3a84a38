import { Buffer } from 'node:buffer'
import { NetQueueError, reasonOf } from '../base/errors.ts'
import { describe } from './describe.ts'
import { type Inline, type Serializer, withInline } from './serializer.ts'
import { readUtf8, writeUtf8 } from './utf8.ts'

function stringify(value: unknown): string {
  let text: string | undefined
  try {
    text = JSON.stringify(value)
  } catch (cause) {
    throw new NetQueueError('ENCODE', `json() cannot send this value: ${reasonOf(cause)}`, { cause })
  }
  if (text === undefined) throw new NetQueueError('ENCODE', `json() cannot send ${describe(value)}`)
  return text
}

function undecodable(cause: unknown): NetQueueError {
  return new NetQueueError('DECODE', `json() cannot load the message: ${reasonOf(cause)}`, { cause })
}

/**
 * Carries UTF-8 JSON, by the rules of `JSON.stringify` and `JSON.parse`: a `Date` arrives as a string, `NaN` as `null`.
 * A value with no JSON text (a bigint, a cycle, `undefined`) fails with `ENCODE`, and a message that is not valid UTF-8
 * or not JSON with `DECODE`.
 *
 * @example
 * ```ts
 * const queue = createClient({ serializer: json() })
 * await queue.put({ job: 7 })
 * ```
 */
export function json<Out = unknown, In = Out>(): Serializer<Out, In> {
  const serializer: Serializer<Out, In> = {
    dump: (value) => Buffer.from(stringify(value)),
    load(stream) {
      try {
        const source = stream.read()
        return JSON.parse(readUtf8(source, 0, source.length))
      } catch (cause) {
        throw undecodable(cause)
      }
    },
  }
  const inline: Inline<Out, In> = {
    write(value, target, offset, limit) {
      const text = stringify(value)
      const end = writeUtf8(text, target, offset, limit)
      return end < 0 ? Buffer.from(text) : end
    },
    read(source, start, end) {
      try {
        return JSON.parse(readUtf8(source, start, end))
      } catch (cause) {
        throw undecodable(cause)
      }
    },
    load: serializer.load,
    splittable: false,
  }
  return withInline(serializer, inline)
}
