import { Buffer } from 'node:buffer'
import { NetQueueError, reasonOf } from '../base/errors.ts'
import type { Stream } from '../base/stream.ts'
import { describe } from './describe.ts'
import { type Serializer, withInline } from './serializer.ts'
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

/** JSON starts with an ASCII character, so its first two bytes tell UTF-16 even without a byte order mark. */
function textOf(source: Uint8Array, start: number, end: number): string {
  const first = end - start < 2 ? 1 : source[start]
  const second = end - start < 2 ? 1 : source[start + 1]
  const little = second === 0 || (first === 0xff && second === 0xfe)
  if (little || first === 0 || (first === 0xfe && second === 0xff)) {
    return new TextDecoder(little ? 'utf-16le' : 'utf-16be', { fatal: true }).decode(source.subarray(start, end))
  }
  const text = readUtf8(source, start, end)
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text
}

/** Also reads `NaN` and the infinities, which Python's `json` writes by default. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    if (!/NaN|Infinity/.test(text)) throw error
    const mark = crypto.randomUUID()
    const strict = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"?|NaN|-?Infinity/gs, (token) =>
      token[0] === '"' ? token : `["${mark}","${token}"]`,
    )
    try {
      return JSON.parse(strict, (_, value) => (Array.isArray(value) && value[0] === mark ? Number(value[1]) : value))
    } catch {
      throw error
    }
  }
}

function read(source: Uint8Array, start: number, end: number): unknown {
  try {
    return parse(textOf(source, start, end))
  } catch (cause) {
    throw new NetQueueError('DECODE', `json() cannot load the message: ${reasonOf(cause)}`, { cause })
  }
}

function load(stream: Stream): unknown {
  if (stream.nbytes >= 2 ** 31) throw new NetQueueError('DECODE', 'json() cannot load a message of 2 GiB or more')
  const source = stream.read()
  return read(source, 0, source.length)
}

/** With `read`, it spares a buffer for each message: 20% on the benchmark's `objects`, run with this serializer. */
function write(value: unknown, target: Uint8Array, offset: number, limit: number): number | Uint8Array {
  const text = stringify(value)
  const end = writeUtf8(text, target, offset, limit)
  return end < 0 ? Buffer.from(text) : end
}

/**
 * Carries UTF-8 JSON, by the rules of `JSON.stringify` and `JSON.parse`: a `Date` arrives as a string, `NaN` as `null`.
 * A value with no JSON text (a bigint, a cycle, `undefined`) fails with `ENCODE`. It also loads what other programs
 * write: a byte order mark, UTF-16, `NaN` and `Infinity`. Any other message that is not JSON fails with `DECODE`.
 *
 * @example
 * ```ts
 * const queue = createClient({ serializer: json() })
 * await queue.put({ job: 7 })
 * ```
 */
export function json<Out = unknown, In = Out>(): Serializer<Out, In> {
  const dump = (value: unknown): Uint8Array => Buffer.from(stringify(value))
  return withInline({ dump, load }, { write, read, load, splittable: false }) as Serializer<Out, In>
}
