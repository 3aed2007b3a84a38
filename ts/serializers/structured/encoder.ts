import { types } from 'node:util'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import { Stream } from '../../base/stream.ts'
import { checkAttached, place } from '../binary.ts'
import { builtinName, describe } from '../describe.ts'
import { attach } from './envelope.ts'
import { errorKeys } from './errors.ts'
import * as format from './format.ts'
import { Extension, Tag, within } from './format.ts'
import type { NamedClass, Registry } from './registry.ts'
import { Seen } from './seen.ts'
import { BINARY_TYPES } from './views.ts'
import { NO_BYTES, Writer } from './writer.ts'

const { hasOwnProperty } = Object.prototype
const { FORM_BODY, MAX_DEPTH, MAX_ELEMENTS, MAX_OBJECTS, MAX_PROPERTIES } = format

function step(key: string): string {
  return /^[A-Za-z_$][\w$]{0,63}$/.test(key) ? `.${key}` : `[${JSON.stringify(key.slice(0, 64))}]`
}

/** @internal Walks a value and writes it as a message with a body. It handles one message at a time. */
export class Encoder extends Writer {
  private readonly registry: Registry
  /** The number of each object met so far. */
  private seen = new Seen()
  private form = FORM_BODY
  private attachments: Stream[] | undefined = undefined
  /** Instances whose `dump` result is being written. They cannot be loaded before it, so it cannot refer to them. */
  private unfinished: Set<object> | undefined = undefined
  /** The way to the value that failed, innermost first, gathered as the error passes each container. */
  private path: string[] = []

  constructor(registry: Registry) {
    super()
    this.registry = registry
  }

  /** As `Inline.write`. */
  encode(value: unknown, target: Uint8Array, offset: number, limit: number): number | Stream | Uint8Array {
    this.bytes = target
    this.start = this.at = offset
    this.limit = limit
    this.form = FORM_BODY
    try {
      this.byte(FORM_BODY)
      this.value(value, 0)
      const { bytes, start, at, attachments } = this
      bytes[start] = this.form
      if (bytes === target && attachments === undefined) return at
      const message = bytes.subarray(start, at)
      return place(attachments === undefined ? message : attach(message, attachments), target, offset, limit)
    } catch (cause) {
      const steps = this.path.splice(0).toReversed()
      if (steps.length > 16) steps.splice(8, steps.length - 16, ' … ')
      throw new NetQueueError('ENCODE', `structured() cannot send value${steps.join('')}: ${reasonOf(cause)}`, {
        cause,
      })
    } finally {
      this.bytes = NO_BYTES
      this.attachments = this.unfinished = undefined
      this.seen = new Seen()
    }
  }

  private value(value: unknown, depth: number): void {
    if (typeof value === 'string') this.string(value)
    else if (typeof value === 'number') this.number(value)
    else if (value === null) this.byte(0xc0)
    else if (typeof value === 'object') this.object(value, depth + 1)
    else if (typeof value === 'boolean') this.byte(value ? 0xc3 : 0xc2)
    else if (value === undefined) this.sized(0xd4, 2, Extension.undefined << 8)
    else if (typeof value === 'bigint') this.bigint(value)
    else throw new Error(`it is ${describe(value)}`)
  }

  private object(value: object, depth: number): void {
    const index = this.seen.indexOf(value)
    if (index >= 0) return this.reference(value, index)
    within(this.seen.size + 1, MAX_OBJECTS, 'objects')
    this.seen.add(value)
    within(depth, MAX_DEPTH, 'levels of nesting')
    const prototype: object | null = Object.getPrototypeOf(value)
    if (prototype === Object.prototype) this.record(value, depth)
    else if (prototype === Array.prototype && Array.isArray(value)) this.array(value, depth)
    else this.special(value, prototype, depth)
  }

  private reference(value: object, index: number): void {
    if (this.unfinished?.has(value)) throw new Error(`it is ${describe(value)} inside the result of its own dump`)
    this.form |= format.HAS_REFERENCES
    this.byte(0xd6)
    this.sized(Extension.reference, 4, index)
  }

  private record(value: object, depth: number): void {
    const header = this.at - this.start
    this.byte(0x80)
    let count = 0
    for (const key in value) {
      if (!hasOwnProperty.call(value, key)) continue
      count++
      this.string(key)
      try {
        this.value((value as Record<string, unknown>)[key], depth)
      } catch (error) {
        this.path.push(step(key))
        throw error
      }
    }
    this.closeMap(header, within(count, MAX_PROPERTIES, 'properties'))
  }

  private array(value: unknown[], depth: number): void {
    const length = within(value.length, MAX_ELEMENTS, 'elements')
    this.arrayHeader(length)
    let index = 0
    try {
      for (; index < length; index++) {
        const element = value[index]
        if (element === undefined && !(index in value)) throw new Error('it is a hole in a sparse array')
        this.value(element, depth)
      }
    } catch (error) {
      this.path.push(`[${index}]`)
      throw error
    }
  }

  /** Writes an array that starts with a tag. `stepTo` names the way to an item, for an error. */
  private tagged(tag: number, items: unknown[], depth: number, stepTo: (index: number) => string = () => ''): void {
    this.arrayHeader(1 + items.length)
    this.sized(0xd4, 2, (Extension.tag << 8) | tag)
    let index = 0
    try {
      for (; index < items.length; index++) this.value(items[index], depth)
    } catch (error) {
      this.path.push(stepTo(index))
      throw error
    }
  }

  private special(value: object, prototype: object | null, depth: number): void {
    if (prototype === null) return this.fields(Tag.bare, [], value, Object.keys(value), depth)
    const builtin = builtinName(prototype) ?? ''
    const named = this.registry.byPrototype.get(prototype)
    if (named !== undefined) return this.instance(value, named, depth)
    const binaryType = BINARY_TYPES.indexOf(builtin)
    if (binaryType >= 0 && (ArrayBuffer.isView(value) || types.isArrayBuffer(value))) this.binary(value, binaryType)
    else if (builtin === 'Object') this.record(value, depth)
    else if (builtin === 'Array' && Array.isArray(value)) this.array(value, depth)
    else if (builtin === 'Date') this.tagged(Tag.date, [Date.prototype.getTime.call(value)], depth)
    else if (builtin === 'RegExp' && types.isRegExp(value)) this.regExp(value, depth)
    else if (builtin === 'Map' && types.isMap(value)) this.map(value, depth)
    else if (builtin === 'Set' && types.isSet(value)) this.set(value, depth)
    else this.unregistered(value, prototype, depth)
  }

  /** An error travels as the nearest class that both ends know. Nothing else can do without its class. */
  private unregistered(value: object, prototype: object, depth: number): void {
    const base = this.registry.errorBase(prototype)
    if (base === undefined) throw new Error(`it is ${describe(value)}, which is not in the classes option`)
    this.fields(Tag.error, [base.name], value, errorKeys(value, base.link), depth)
  }

  private instance(value: object, { name, form, codec }: NamedClass, depth: number): void {
    if (form === 'instance') return this.fields(Tag.instance, [name], value, Object.keys(value), depth)
    if (form === 'error') return this.fields(Tag.error, [name], value, errorKeys(value), depth)
    const unfinished = (this.unfinished ??= new Set()).add(value)
    this.tagged(Tag.custom, [name, codec.dump?.(value)], depth, () => '<dump>')
    unfinished.delete(value)
  }

  /** Appends keys and values to `items`. For an error, a flag after each says whether it is enumerable. */
  private fields(tag: number, items: unknown[], value: object, keys: string[], depth: number): void {
    const isError = tag === Tag.error
    within(keys.length, MAX_PROPERTIES, 'properties')
    const first = items.length
    for (const key of keys) {
      try {
        items.push(key, Reflect.get(value, key))
      } catch (error) {
        this.path.push(step(key))
        throw error
      }
      if (isError) items.push(Object.prototype.propertyIsEnumerable.call(value, key))
    }
    this.tagged(tag, items, depth, (index) => step(keys[Math.floor((index - first) / (isError ? 3 : 2))] ?? ''))
  }

  private regExp({ source, flags, lastIndex }: RegExp, depth: number): void {
    within(source.length, format.MAX_PATTERN, 'characters of a RegExp')
    if (typeof lastIndex !== 'number') throw new Error('it is a RegExp whose lastIndex is not a number')
    this.tagged(Tag.regExp, [source, flags, lastIndex], depth)
  }

  private map(value: Map<unknown, unknown>, depth: number): void {
    const items: unknown[] = []
    for (const [key, item] of value) items.push(key, item)
    this.tagged(Tag.map, items, depth, (index) => `<${index % 2 === 0 ? 'key' : 'value'} ${index >> 1}>`)
  }

  private set(value: Set<unknown>, depth: number): void {
    this.tagged(Tag.set, [...value], depth, (index) => `<member ${index}>`)
  }

  private binary(value: ArrayBufferView | ArrayBuffer, type: number): void {
    checkAttached(value)
    const length = value.byteLength
    if (length >= format.LONG_BINARY) {
      this.form |= format.HAS_ATTACHMENTS
      this.extension(Extension.attachment, 8)
      this.sized(type, 3, Math.floor(length / 2 ** 32))
      this.sized(length >>> 24, 3, length)
      this.attachments ??= []
      this.attachments.push(Stream.fromBytes(value))
      return
    }
    if (type === 0) {
      this.unsigned(0xc4, length)
    } else {
      this.extension(Extension.binary, 1 + length)
      this.byte(type)
    }
    this.raw(ArrayBuffer.isView(value) ? new Uint8Array(value.buffer, value.byteOffset, length) : new Uint8Array(value))
  }
}
