// Between the bytes of standard input and output, and messages.
import { inspect, types } from 'node:util'
import { reasonOf } from '../base/errors.ts'
import type { Flags } from './usage.ts'

const MAX_LINE = 64 << 20
const NEWLINE = 0x0a
const RETURN = 0x0d

/** Cuts standard input into messages. */
export class Splitter {
  readonly #flags: Flags
  readonly #decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
  /** The start of a line whose end has not come. */
  #parts: Buffer[] = []
  #length = 0
  #number = 0

  constructor(flags: Flags) {
    this.#flags = flags
  }

  /** The messages that `chunk` completes. Null is the end of the input. Throws at a line that cannot be sent. */
  *take(chunk: Buffer | null): Generator<unknown> {
    if (chunk === null) return yield* this.#length > 0 ? this.#finishLine() : []
    if (this.#flags.raw) return yield chunk
    for (let start = 0; start < chunk.length;) {
      const found = chunk.indexOf(NEWLINE, start)
      const end = found < 0 ? chunk.length : found
      this.#parts.push(chunk.subarray(start, end))
      this.#length += end - start
      if (this.#length > MAX_LINE) throw new Error(`line ${this.#number + 1} is longer than 64 MiB; use --raw`)
      if (found >= 0) yield* this.#finishLine()
      start = end + 1
    }
  }

  #finishLine(): unknown[] {
    const whole = this.#parts.length === 1 ? this.#parts[0] : Buffer.concat(this.#parts)
    this.#parts = []
    this.#length = 0
    this.#number++
    if (this.#flags.serializer === 'bytes') return [whole]
    let text: string
    try {
      text = this.#decoder.decode(whole.at(-1) === RETURN ? whole.subarray(0, -1) : whole)
    } catch (cause) {
      throw new Error(`line ${this.#number} is not UTF-8; use --raw`, { cause })
    }
    if (this.#number === 1) text = text.replace(/^\ufeff/, '')
    if (!this.#flags.json) return [text]
    try {
      return text.trim() === '' ? [] : [JSON.parse(text)]
    } catch (cause) {
      throw new Error(`line ${this.#number} is not JSON: ${reasonOf(cause)}`, { cause })
    }
  }
}

/** What is printed for a message. Without `--raw` it is always one line. */
export function format(data: unknown, flags: Pick<Flags, 'json' | 'raw'>, terminal: boolean): string | Uint8Array {
  const bytes = types.isArrayBuffer(data) ? new Uint8Array(data) : data
  if (flags.raw && ArrayBuffer.isView(bytes)) return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength)
  if (flags.raw && typeof data === 'string') return data
  const text = bytes instanceof Uint8Array ? asText(bytes) : data
  const line = !flags.json && typeof text === 'string' && !text.includes('\n') ? text : toJson(flags.json ? data : text)
  return `${terminal ? visible(line) : line}\n`
}

/** A peer's text, with escapes for the characters that would command a terminal or start another line. */
export function visible(text: string): string {
  return text.replace(/[^\P{Cc}\t]/gu, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

function asText(bytes: Uint8Array): string | Uint8Array {
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes)
  } catch {
    return bytes
  }
}

/** JSON that also shows what `JSON.stringify` would drop or refuse. */
function toJson(data: unknown): string {
  const seen = new Set<unknown>()
  // A short message can stand for a huge tree, if it meets its objects many times.
  let repeats = 1_000_000
  function replace(this: Record<string, unknown>, key: string, converted: unknown): unknown {
    const value = this[key]
    if (typeof value === 'bigint' || types.isRegExp(value)) return String(value)
    if (typeof value !== 'object' || value === null) return converted
    if (seen.size === seen.add(value).size && (repeats -= 1 + Object.keys(value).length) < 0) throw new RangeError()
    if (value instanceof Map || value instanceof Set || types.isTypedArray(value)) return [...value]
    if (value instanceof Error) return { ...value, name: value.name, message: value.message, cause: value.cause }
    if (value instanceof DataView) return [...new Uint8Array(value.buffer, value.byteOffset, value.byteLength)]
    return types.isArrayBuffer(value) ? [...new Uint8Array(value)] : converted
  }
  try {
    return JSON.stringify(data, replace) ?? 'null'
  } catch {
    return JSON.stringify(inspect(data, { breakLength: Infinity }))
  }
}
