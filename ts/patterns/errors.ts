// The errors of calls, and how the error of a handler or a stream travels.
import { types } from 'node:util'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import type { Codec } from '../serializers/codec.ts'
import { MAX_TEXT, Packet } from './packet.ts'

/** In characters, each of which takes up to six bytes of JSON. */
const MAX_MESSAGE = 8000
const MAX_LABEL = 200
/** Of an error's own data. What lies deeper, or comes later, is left out. */
const MAX_DEPTH = 8
const MAX_ITEMS = 100_000
const NO_BYTES = new Uint8Array(0)

type Fields = Record<string, unknown>

/** A copy of an error with an `outcome`. One error of a session may be the end of many calls. */
export function withOutcome(error: NetQueueError, outcome: NetQueueError['outcome']): NetQueueError {
  const Class = error instanceof ConnectionError ? ConnectionError : NetQueueError
  return Object.assign(new Class(error.code, error.message, { cause: error.cause, peer: error.peer }), { outcome })
}

/**
 * The messages that can carry an error, the best first: with its data in the communicator's serializer, with what JSON
 * can hold of that, and with less for a peer that takes only short messages.
 */
export function* errorPackets(kind: number, id: number, thrown: unknown, codec: Codec): Generator<Packet> {
  const { head, data } = describe(thrown)
  const packet = (fields: Fields, value?: Fields): Packet => new Packet(kind, id, 0, 0, JSON.stringify(fields), value)
  const plain = packet({ ...passing(data, JSON.stringify), ...head })
  const fits = Buffer.byteLength(plain.text) <= MAX_TEXT
  const rich = passing(data, (field) => codec.write(field, NO_BYTES, 0, 0))
  if (Object.keys(rich).length > 0) yield new Packet(kind, id, 0, 0, (fits ? plain : packet(head)).text, rich)
  if (fits) yield plain
  yield packet({ ...head, message: head.message.slice(0, MAX_LABEL) })
  yield new Packet(kind, id)
}

/** The error that a packet carries. Whatever the peer has sent, it is an `Error` with text for its name and message. */
export function errorOf({ text, body }: Packet, codec: Codec): Error {
  const head = attempt(() => JSON.parse(text))
  const { name, message, ...fields } = { ...head, ...attempt(() => body?.decode(codec)), ...pick(head) }
  const error = new Error(typeof message === 'string' ? message : 'it gave no reason')
  // Fields are defined, not assigned, so that `__proto__` is one like any other.
  const define = (key: string, value: unknown, enumerable: boolean): unknown =>
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true })
  define('name', typeof name === 'string' ? name : 'Error', false)
  for (const [key, value] of Object.entries(fields)) define(key, value, true)
  define('stack', `${error.name}: ${error.message}`, false)
  return error
}

function pick({ name, message }: Fields): Fields {
  return { name, message }
}

function attempt(read: () => unknown): Fields {
  try {
    const value = read()
    return isPlain(value) ? value : {}
  } catch {
    return {}
  }
}

function describe(thrown: unknown): { head: { name: string; message: string; code?: unknown }; data: Fields } {
  try {
    if (typeof thrown !== 'object' || thrown === null) {
      return { head: { name: 'Error', message: String(thrown).slice(0, MAX_MESSAGE) }, data: {} }
    }
    const { name, message, code, ...data } = fieldsOf(thrown, 0, { items: MAX_ITEMS })
    const head = {
      name: typeof name === 'string' ? name.slice(0, MAX_LABEL) : 'Error',
      message: typeof message === 'string' ? message.slice(0, MAX_MESSAGE) : '',
      code: typeof code === 'string' ? code.slice(0, MAX_LABEL) : typeof code === 'number' ? code : undefined,
    }
    return { head, data: head.code === code ? data : { ...data, code } }
  } catch {
    return { head: { name: 'Error', message: 'what was thrown cannot be read' }, data: {} }
  }
}

/** An error's name, message, code and own data, without any stack. */
function fieldsOf(error: object, depth: number, room: { items: number }): Fields {
  const { name, message, code } = error as Fields
  const fields = Object.entries({ ...error, name, message, code })
  const wanted = fields.filter(([key, value]) => key !== 'stack' && value !== undefined)
  return Object.fromEntries(wanted.map(([key, value]) => [key, strip(value, depth + 1, room)]))
}

function strip(value: unknown, depth: number, room: { items: number }): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (depth > MAX_DEPTH || room.items-- <= 0) return undefined
  const inner = (item: unknown): unknown => strip(item, depth + 1, room)
  if (value instanceof Error || types.isNativeError(value)) return fieldsOf(value, depth, room)
  if (Array.isArray(value)) return value.map(inner)
  if (value instanceof Set) return new Set(Array.from(value, inner))
  if (value instanceof Map) return new Map(Array.from(value, ([key, item]) => [inner(key), inner(item)]))
  return isPlain(value) ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inner(item)])) : value
}

/** The fields that `write` does not throw for. */
function passing(data: Fields, write: (field: Fields) => unknown): Fields {
  const passes = (entry: [string, unknown]): boolean => {
    try {
      write(Object.fromEntries([entry]))
      return true
    } catch {
      return false
    }
  }
  return Object.fromEntries(Object.entries(data).filter(passes))
}

function isPlain(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}
