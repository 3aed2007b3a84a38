import { types } from 'node:util'
import { NetQueueError } from '../../base/errors.ts'
import type { Stream } from '../../base/stream.ts'
import { builtinName, describe } from '../describe.ts'
import { datetimeState } from './datetime.ts'
import { narrow } from './float16.ts'
import { bytesOf, isBytes, KeyNumbers } from './keys.ts'
import { LIMITS, quoted } from './limits.ts'
import { LAYOUTS, NdArray, type NdArrayData } from './ndarray.ts'
import { Op } from './opcodes.ts'
import { Output } from './output.ts'
import { encodeInteger, encodeText } from './scalars.ts'

function reject(reason: string): never {
  throw new NetQueueError('ENCODE', `Cannot pickle the value: ${reason}`)
}

/** @internal Writes one value in protocol 5, naming only globals that Python itself names for the same type. */
export class Writer {
  readonly #out = new Output()
  /** Memo entries by object, or by the name of a helper such as a global. */
  readonly #memo = new Map<object | string, number>()
  /** The same for keys and members of sets, where an Array is a tuple and a Set a frozenset. */
  readonly #frozen = new Map<object | string, number>()
  #keyNumbers: KeyNumbers | undefined
  /** The long strings in the memo, by their name there. */
  #texts: Map<string, string> | undefined
  #written = 0
  #entries = 0
  #depth = 0

  write(value: unknown): Stream {
    this.#value(value)
    return this.#out.finish()
  }

  #value(value: unknown): void {
    switch (typeof value) {
      case 'string':
        return this.#text(value)
      case 'number':
        return this.#number(value)
      case 'boolean':
        return this.#out.op(value ? Op.NEWTRUE : Op.NEWFALSE)
      case 'bigint':
        return this.#integer(value)
      case 'undefined':
        return this.#out.op(Op.NONE)
      case 'object':
        if (value === null) this.#out.op(Op.NONE)
        else if (!this.#recall(this.#memo, value)) this.#object(value)
        return
      default:
        reject(`Python has nothing for ${describe(value)}`)
    }
  }

  #object(value: object): void {
    if (isPlain(value)) return this.#fill(value, Op.EMPTY_DICT, Op.SETITEMS, () => this.#properties(value))
    checkWhole(value)
    if (Array.isArray(value)) return this.#fill(value, Op.EMPTY_LIST, Op.APPENDS, () => this.#items(value))
    if (types.isMap(value)) return this.#fill(value, Op.EMPTY_DICT, Op.SETITEMS, () => this.#keyed(value))
    if (types.isSet(value)) return this.#fill(value, Op.EMPTY_SET, Op.ADDITEMS, () => this.#keyed(value))

    if (value instanceof NdArray) this.#array(checked(value))
    else if (types.isDate(value)) this.#date(value)
    else if (isBytes(value)) this.#bytes(bytesOf(value))
    else if (types.isUint8ClampedArray(value)) this.#array(new NdArray({ data: bytesOf(value) }))
    else if (types.isTypedArray(value)) this.#array(new NdArray({ data: value as NdArrayData[keyof NdArrayData] }))
    else reject(`Python has nothing for ${describe(value)}; send plain data`)
    this.#remember(this.#memo, value)
  }

  /** A mutable container enters the memo while empty, so that its contents can refer to it. */
  #fill(container: object, empty: number, add: number, contents: () => void): void {
    this.#out.op(empty)
    this.#remember(this.#memo, container)
    this.#marked(add, contents)
  }

  #marked(op: number, contents: () => void): void {
    if (++this.#depth > LIMITS.depth) reject(`it nests more than ${LIMITS.depth} containers, or a key contains itself`)
    this.#out.op(Op.MARK)
    contents()
    this.#out.op(op)
    this.#depth--
  }

  #items(array: readonly unknown[]): void {
    for (let i = 0, { length } = array; i < length; i++) this.#value(array[i])
  }

  #properties(object: Record<string, unknown>): void {
    for (const key of Object.keys(object)) {
      this.#text(key)
      this.#value(object[key])
    }
  }

  #keyed(collection: ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>): void {
    const hasValues = types.isMap(collection)
    for (const [key, value] of collection.entries()) {
      this.#key(key)
      if (hasValues) this.#value(value)
    }
    const keys = [...collection.keys()]
    if (keys.every((key) => typeof key === 'string' || typeof key === 'number')) return
    const numbers = (this.#keyNumbers ??= new KeyNumbers())
    if (new Set(keys.map((key) => numbers.of(key))).size < keys.length) {
      reject(`two ${hasValues ? 'keys of a Map' : 'members of a Set'} are equal in Python, which would keep only one`)
    }
  }

  /** Writes a value that Python must be able to hash. */
  #key(key: unknown): void {
    if (typeof key !== 'object' || key === null || types.isDate(key) || isBytes(key)) return this.#value(key)
    if (this.#recall(this.#frozen, key)) return
    checkWhole(key)
    if (types.isSet(key)) this.#marked(Op.FROZENSET, () => this.#keyed(key))
    else if (Array.isArray(key)) this.#marked(Op.TUPLE, () => Array.from(key, (item) => this.#key(item)))
    else reject(`${describe(key)} cannot be a key or a member of a set in Python`)
    this.#remember(this.#frozen, key)
  }

  #text(text: string): void {
    if (text.length <= 85 && text.isWellFormed()) return this.#out.shortText(text)
    // The ends stand for the whole, because V8 hashes a very long string by its length alone.
    const ends = `${text.length} ${text.slice(0, 64)}${text.slice(-64)}`
    const texts = (this.#texts ??= new Map())
    if (texts.get(ends) === text && this.#recall(this.#memo, ends)) return
    this.#out.data(Op.BINUNICODE, 4, this.#counted(encodeText(text)))
    if (this.#entries >= LIMITS.memo / 2) return
    texts.set(ends, text)
    this.#remember(this.#memo, ends)
  }

  #counted(bytes: Buffer): Buffer {
    if ((this.#written += bytes.length) > LIMITS.written) reject('its strings and integers pass 4 GiB')
    return bytes
  }

  #number(value: number): void {
    if (!Number.isSafeInteger(value) || Object.is(value, -0)) this.#out.float(value)
    else if (value >= 0 && value <= 0xff) this.#out.uint(Op.BININT1, 1, value)
    else if (value >= 0 && value <= 0xffff) this.#out.uint(Op.BININT2, 2, value)
    else if (value === (value | 0)) this.#out.uint(Op.BININT, 4, value >>> 0)
    else this.#integer(BigInt(value))
  }

  #integer(value: bigint): void {
    const bytes = encodeInteger(value)
    if (bytes.length <= 0xff) this.#out.data(Op.LONG1, 1, bytes)
    else this.#out.data(Op.LONG4, 4, this.#counted(bytes))
  }

  #bytes(bytes: Uint8Array): void {
    if (bytes.length <= 0xff) this.#out.data(Op.SHORT_BINBYTES, 1, bytes)
    else this.#out.data(Op.BINBYTES8, 8, bytes)
  }

  #date(date: Date): void {
    const state = datetimeState(date) ?? reject('a Date is invalid, or outside the years 1 to 9999')
    this.#call('datetime', 'datetime', () => {
      this.#bytes(state)
      this.#once('UTC', () =>
        this.#call('datetime', 'timezone', () => this.#call('datetime', 'timedelta', () => this.#items([0, 0, 0]))),
      )
    })
  }

  #array({ dtype, shape, order, data }: NdArray): void {
    this.#call('numpy._core.numeric', '_frombuffer', () => {
      // A bytearray, because an array over bytes would be read-only.
      this.#out.data(Op.BYTEARRAY8, 8, bytesOf(dtype === 'float16' ? narrow(data as Float32Array) : data))
      this.#once(dtype, () => this.#call('numpy', 'dtype', () => this.#text(LAYOUTS[dtype].code)))
      this.#tuple(() => this.#items(shape))
      this.#text(order)
    })
  }

  #call(module: string, name: string, args: () => void): void {
    this.#once(`${module}.${name}`, () => {
      this.#text(module)
      this.#text(name)
      this.#out.op(Op.STACK_GLOBAL)
    })
    this.#tuple(args)
    this.#out.op(Op.REDUCE)
  }

  #tuple(items: () => void): void {
    this.#out.op(Op.MARK)
    items()
    this.#out.op(Op.TUPLE)
  }

  #once(name: string, write: () => void): void {
    if (this.#recall(this.#memo, name)) return
    write()
    this.#remember(this.#memo, name)
  }

  #remember(memo: Map<object | string, number>, key: object | string): void {
    if (this.#entries === LIMITS.memo) reject(`it holds more than ${LIMITS.memo} objects; send fewer at a time`)
    memo.set(key, this.#entries++)
    this.#out.op(Op.MEMOIZE)
  }

  #recall(memo: Map<object | string, number>, key: object | string): boolean {
    const index = memo.get(key)
    if (index === undefined) return false
    if (index <= 0xff) this.#out.uint(Op.BINGET, 1, index)
    else this.#out.uint(Op.LONG_BINGET, 4, index)
    return true
  }
}

/** Its fields may have been replaced since it was made, or its memory transferred. */
function checked({ dtype, shape, order, data }: NdArray): NdArray {
  return new NdArray({ dtype, shape, order, data })
}

function isPlain(value: object): value is Record<string, unknown> {
  if (Array.isArray(value)) return false
  const prototype: object | null = Object.getPrototypeOf(value)
  if (prototype === Object.prototype || prototype === null || builtinName(prototype) === 'Object') return true
  // Parsers of query strings make their results with an empty prototype.
  return Object.getPrototypeOf(prototype) === null && Reflect.ownKeys(prototype).length === 0
}

/** Refuses an object that is more than its contents: an instance of a subclass, or one with a property added. */
function checkWhole(value: object): void {
  const prototype: object | null = Object.getPrototypeOf(value)
  if (prototype !== null && prototype !== NdArray.prototype && builtinName(prototype) === undefined) {
    reject(`Python has nothing for ${describe(value)}; send plain data`)
  }
  const added = addedProperty(value)
  if (added !== undefined) reject(`Python has no place for the property ${quoted(added)} of ${describe(value)}`)
}

function addedProperty(value: object): string | undefined {
  if (value instanceof NdArray) return Object.keys(value).find((key) => !/^(dtype|shape|order|data)$/.test(key))
  // Listing a typed array's keys would make a string for each element.
  if (types.isTypedArray(value) || isPlain(value)) return undefined
  if (!Array.isArray(value)) return Object.keys(value)[0]
  if (value.length > LIMITS.values) reject(`an Array has more than ${LIMITS.values} items; send a typed array`)
  if (!value.includes(undefined) && Object.values(value).length === value.length) return undefined
  return Object.keys(value).find((key) => !/^\d+$/.test(key))
}
