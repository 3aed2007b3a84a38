import type { Attachments } from './envelope.ts'
import * as format from './format.ts'
import { Extension, Tag, within } from './format.ts'
import { Cost } from './heap.ts'
import { define, hashIndices, mayBeIndex, ordinaryKey } from './keys.ts'
import { Reader } from './reader.ts'
import type { NamedClass, Registry } from './registry.ts'
import { BINARY_TYPES, binaryOf } from './views.ts'
import { NO_BYTES } from './writer.ts'

const { MAX_DEPTH, MAX_ELEMENTS, MAX_OBJECTS, MAX_PROPERTIES } = format

/** Holds the number of an instance while the data for its `load` is read. */
const UNFINISHED = {}

/** A real error, as `util.types.isNativeError` sees it, with no properties and no trace of this call. */
function blankError(prototype: object): object {
  const limit = Error.stackTraceLimit
  Reflect.set(Error, 'stackTraceLimit', 0)
  const error = new Error()
  Reflect.set(Error, 'stackTraceLimit', limit)
  delete error.stack
  return Object.setPrototypeOf(error, prototype)
}

/** @internal Turns a body into a value, trusting none of it. It handles one message at a time. */
export class Decoder extends Reader {
  private readonly registry: Registry
  private attachments: Attachments | undefined = undefined
  /** The objects so far, kept only if the message has references. */
  private objects: object[] | undefined = undefined
  private objectCount = 0

  constructor(registry: Registry) {
    super()
    this.registry = registry
  }

  /** Decodes the body `source[start..end]` of a message whose first byte is `form`. */
  body(form: number, source: Uint8Array, start: number, end: number, attachments: Attachments | undefined): unknown {
    this.bytes = source
    this.at = start
    this.end = end
    this.undeclared = end - start
    this.heap = this.objectCount = 0
    this.attachments = attachments
    if ((form & format.HAS_REFERENCES) !== 0) this.objects = []
    try {
      const value = this.value(0)
      const left = end - this.at + (attachments?.left ?? 0)
      if (left > 0) throw new Error(`${left} bytes follow the value`)
      return value
    } finally {
      this.bytes = NO_BYTES
      this.attachments = this.objects = undefined
    }
  }

  private value(depth: number): unknown {
    const code = this.byte()
    if (code < 0x80) return code
    if (code < 0x90) return this.record(code & 0x0f, depth + 1)
    if (code < 0xa0) return this.array(code & 0x0f, depth + 1)
    if (code < 0xc0) return this.utf8(code & 0x1f)
    if (code >= 0xe0) return code - 0x100
    switch (code) {
      case 0xc0:
        return null
      case 0xc2:
        return false
      case 0xc3:
        return true
      case 0xcb:
        return this.float(8)
      case 0xcc:
        return this.byte()
      case 0xcd:
        return this.uint16()
      case 0xce:
        return this.int32() >>> 0
      case 0xd0:
        return (this.byte() << 24) >> 24
      case 0xd1:
        return (this.uint16() << 16) >> 16
      case 0xd2:
        return this.int32()
      default:
        return this.uncommon(code, depth + 1)
    }
  }

  private uncommon(code: number, depth: number): unknown {
    if (code >= 0xde) return this.record(this.unsigned(code - 0xdd), depth)
    if (code >= 0xdc) return this.array(this.unsigned(code - 0xdb), depth)
    if (code >= 0xd9) return this.utf8(this.unsigned(code - 0xd9))
    if (code >= 0xd4) return this.extension(1 << (code - 0xd4), depth)
    if (code >= 0xcf) {
      this.registry.permit('bigint')
      return this.int64(code === 0xd3)
    }
    if (code === 0xca) return this.float(4)
    if (code >= 0xc7) return this.extension(this.unsigned(code - 0xc7), depth)
    if (code >= 0xc4) return this.binary(0, this.unsigned(code - 0xc4), false, depth)
    throw new Error('byte 0xc1 is not MessagePack')
  }

  /** Gives an object its number, before anything inside it is read. */
  private add<T extends object>(object: T, depth: number): T {
    within(depth, MAX_DEPTH, 'levels of nesting')
    within(++this.objectCount, MAX_OBJECTS, 'objects')
    this.objects?.push(object)
    return object
  }

  private record(count: number, depth: number): object {
    this.declare(2 * count, Cost.object + count * Cost.property)
    within(count, MAX_PROPERTIES, 'properties')
    const record = this.add<Record<string, unknown>>({}, depth)
    for (; count > 0; count--) {
      const { bytes, at } = this
      const length = bytes[at] - 0xa0
      const key = length >= 0 && length < 32 && length < this.end - at ? ordinaryKey(bytes, at + 1, length) : undefined
      if (key === undefined) return this.fields(record, count, false, depth)
      this.at = at + 1 + length
      record[key] = this.value(depth)
    }
    return record
  }

  /** Reads properties the careful way, which suits any name and any prototype. */
  private fields(object: object, count: number, flagged: boolean, depth: number): object {
    within(count, MAX_PROPERTIES, 'properties')
    for (let hashed = false; count > 0; count--) {
      const key = this.text(depth, 'a property name')
      if (!hashed && mayBeIndex(key)) {
        this.charge(Cost.special)
        hashIndices(object)
        hashed = true
      }
      const value = this.value(depth)
      const enumerable = !flagged || this.value(depth)
      if (typeof enumerable !== 'boolean') throw new Error("the flag of an error's property is not a boolean")
      define(object, key, value, enumerable)
    }
    return object
  }

  private array(count: number, depth: number): unknown {
    this.declare(count, Cost.object + count * Cost.element)
    const { bytes, at } = this
    if (count > 0 && bytes[at] === 0xd4 && bytes[at + 1] === Extension.tag) {
      return this.tagged(bytes[this.take(3) + 2], count - 1, depth)
    }
    // oxlint-disable-next-line no-new-array -- sized once, where push would grow it and leave slack
    const array = this.add(new Array<unknown>(within(count, MAX_ELEMENTS, 'elements')), depth)
    for (let index = 0; index < count; index++) array[index] = this.value(depth)
    return array
  }

  private text(depth: number, what: string): string {
    const value = this.scalar(depth)
    if (typeof value !== 'string') throw new Error(`${what} is not a string`)
    return value
  }

  private number(depth: number, what: string): number {
    const value = this.scalar(depth)
    if (typeof value !== 'number') throw new Error(`${what} is not a number`)
    return value
  }

  /** A value where no object belongs. Its owner may not be numbered yet, so the depth is checked here. */
  private scalar(depth: number): unknown {
    return this.value(within(depth, MAX_DEPTH, 'levels of nesting'))
  }

  /** Reads the `count` items that follow a tag. */
  private tagged(tag: number, count: number, depth: number): unknown {
    this.charge(Cost.special + count * Cost.entry)
    if (tag === Tag.bare && count % 2 === 0) {
      return this.fields(this.add(Object.create(null), depth), count / 2, false, depth)
    }
    if (tag === Tag.date && count === 1) return this.date(depth)
    if (tag === Tag.regExp && count === 3) return this.regExp(depth)
    if (tag === Tag.map && count % 2 === 0) return this.map(within(count / 2, MAX_ELEMENTS, 'entries'), depth)
    if (tag === Tag.set) return this.set(within(count, MAX_ELEMENTS, 'elements'), depth)
    if (tag === Tag.error && count % 3 === 1) {
      const error = blankError(this.named('error', depth).prototype)
      return this.fields(this.add(error, depth), (count - 1) / 3, true, depth)
    }
    if (tag === Tag.instance && count % 2 === 1) {
      const instance: object = Object.create(this.named('instance', depth).prototype)
      return this.fields(this.add(instance, depth), (count - 1) / 2, false, depth)
    }
    if (tag === Tag.custom && count === 2) return this.custom(depth)
    throw new Error(`tag ${tag} with ${count} items is unknown`)
  }

  private date(depth: number): Date {
    this.registry.permit('Date')
    const time = this.number(depth, 'the time of a Date')
    const date = new Date(time)
    if (!Object.is(date.getTime(), time)) throw new Error(`no Date has the time ${time}`)
    return this.add(date, depth)
  }

  private regExp(depth: number): RegExp {
    this.registry.permit('RegExp')
    const source = this.text(depth, 'the source of a RegExp')
    const flags = this.text(depth, 'the flags of a RegExp')
    this.charge(within(source.length, format.MAX_PATTERN, 'characters of a RegExp') * Cost.patternCharacter)
    let regExp: RegExp
    try {
      regExp = new RegExp(source, flags)
    } catch {
      // V8's own message would repeat all of the peer's text.
      throw new Error('a RegExp has a source or flags that this version of Node does not accept')
    }
    regExp.lastIndex = this.number(depth, 'the lastIndex of a RegExp')
    return this.add(regExp, depth)
  }

  private map(count: number, depth: number): Map<unknown, unknown> {
    this.registry.permit('Map')
    const map = this.add(new Map<unknown, unknown>(), depth)
    for (; count > 0; count--) map.set(this.value(depth), this.value(depth))
    return map
  }

  private set(count: number, depth: number): Set<unknown> {
    this.registry.permit('Set')
    const set = this.add(new Set<unknown>(), depth)
    for (; count > 0; count--) set.add(this.value(depth))
    return set
  }

  private named(form: NamedClass['form'], depth: number): NamedClass {
    const name = this.text(depth, 'the name of a class')
    const named = this.registry.byName.get(name)
    if (named === undefined) {
      throw new Error(`the class ${JSON.stringify(name.slice(0, 64))} is not in the classes option`)
    }
    if (named.form !== form) throw new Error(`the class ${name} is registered differently on the two ends`)
    this.registry.permit(name)
    return named
  }

  private custom(depth: number): unknown {
    const { codec } = this.named('custom', depth)
    const index = this.objectCount
    this.add(UNFINISHED, depth)
    const instance = codec.load?.(this.value(depth)) as object
    if (this.objects !== undefined) this.objects[index] = instance
    return instance
  }

  private extension(length: number, depth: number): unknown {
    const type = this.byte()
    if (type === Extension.utf16) return this.utf16(length)
    if (type === Extension.binary && length > 0) return this.binary(this.byte(), length - 1, false, depth)
    if (type === Extension.attachment && length === 8) {
      const high = this.int32()
      return this.binary(high >>> 24, (high & 0xffffff) * 2 ** 32 + (this.int32() >>> 0), true, depth)
    }
    if (type === Extension.reference && length === 4) {
      this.registry.permit('reference')
      const object = this.objects?.[this.int32() >>> 0]
      if (object === undefined || object === UNFINISHED) throw new Error('a reference leads to no earlier object')
      return object
    }
    if (type === Extension.bigint) {
      this.registry.permit('bigint')
      return this.bigint(length)
    }
    if (type === Extension.undefined && length === 1 && this.byte() === 0) return this.registry.permit('undefined')
    throw new Error(`extension ${type} of ${length} bytes is unknown or out of place`)
  }

  private binary(type: number, length: number, attached: boolean, depth: number): object {
    if (type < BINARY_TYPES.length) this.registry.permit(BINARY_TYPES[type])
    this.charge(Cost.special)
    if (!attached) {
      return this.add(binaryOf(type, this.bytes.buffer, this.bytes.byteOffset + this.take(length), length), depth)
    }
    if (this.attachments === undefined) throw new Error('it names an attachment but has none')
    return this.add(this.attachments.next(type, length), depth)
  }
}
