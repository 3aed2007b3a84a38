import { builtinName, describe, sourceOf } from '../describe.ts'
import type { StructuredClass, StructuredCodec, StructuredOptions } from './options.ts'
import { BINARY_TYPES } from './views.ts'

/** @internal A class whose instances travel under its name: a built-in error, or one of the application's. */
export interface NamedClass {
  readonly name: string
  readonly prototype: object
  readonly form: 'error' | 'instance' | 'custom'
  readonly codec: StructuredCodec
}

const ERRORS = [Error, AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError]
const UNNAMED = ['undefined', 'bigint', 'reference', 'Date', 'RegExp', 'Map', 'Set', ...BINARY_TYPES]

function isClass(value: unknown): value is StructuredClass {
  return typeof value === 'function' && typeof value.prototype === 'object' && value.prototype !== null
}

function listOf<T>(list: readonly T[], option: string): readonly T[] {
  if (!Array.isArray(list)) throw new TypeError(`structured(): ${option} must be an array, not ${describe(list)}`)
  return list
}

function checkKeys(object: object, known: readonly string[], path: string): void {
  const unknown = Object.keys(object).find((key) => !known.includes(key))
  if (unknown !== undefined) throw new TypeError(`structured(): unknown option ${path}${unknown}`)
}

/** How a class without `dump` and `load` travels. Throws if it has state that its properties do not show. */
function formOf(prototype: object, path: string): 'error' | 'instance' {
  for (let link: object | null = prototype; link !== null; link = Object.getPrototypeOf(link)) {
    const base = builtinName(link)
    if (ERRORS.some(({ name }) => name === base)) return 'error'
    if (base !== undefined && base !== 'Object') {
      throw new TypeError(`structured(): ${path} is built on ${base}, so it needs { class, dump, load }`)
    }
    if (/\bthis\.#[\w$]/.test(sourceOf(link))) {
      throw new TypeError(`structured(): ${path} has #private members, so it needs { class, dump, load }`)
    }
  }
  return 'instance'
}

function namedClass(entry: StructuredClass | StructuredCodec, path: string): NamedClass {
  const codec = typeof entry === 'function' ? { class: entry } : entry
  if (!isClass(codec?.class)) throw new TypeError(`structured(): ${path} must be a class or { class, dump, load }`)
  checkKeys(codec, ['class', 'name', 'dump', 'load'], `${path}.`)
  const { name = codec.class.name, dump, load } = codec
  if (typeof name !== 'string' || name === '') throw new TypeError(`structured(): ${path} needs a name`)
  const custom = dump !== undefined || load !== undefined
  if (custom && (typeof dump !== 'function' || typeof load !== 'function')) {
    throw new TypeError(`structured(): ${path} needs both dump and load as functions, or neither`)
  }
  const prototype: object = codec.class.prototype
  return { name, prototype, form: custom ? 'custom' : formOf(prototype, path), codec }
}

/** @internal The checked options of one serializer: which classes it knows, and which types it may load. */
export class Registry {
  readonly byName = new Map<string, NamedClass>()
  readonly byPrototype = new Map<object, NamedClass>()
  readonly #allowed: Set<string> | undefined

  constructor(options: StructuredOptions) {
    if (typeof options !== 'object' || options === null) {
      throw new TypeError(`structured(): options must be an object, not ${describe(options)}`)
    }
    checkKeys(options, ['classes', 'restrict'], '')
    const { classes = [], restrict } = options
    for (const error of ERRORS) this.#add(error, error.name)
    for (const [index, entry] of listOf(classes, 'classes').entries()) this.#add(entry, `classes[${index}]`)
    if (restrict !== undefined) {
      this.#allowed = new Set(listOf(restrict, 'restrict').map((type, index) => this.#nameOf(type, index)))
    }
  }

  /** The nearest class in a prototype chain, of any `vm` context, that travels as an error, and its link there. */
  errorBase(prototype: object): { name: string; link: object } | undefined {
    for (let link: object | null = prototype; link !== null; link = Object.getPrototypeOf(link)) {
      const named = this.byPrototype.get(link) ?? this.byName.get(builtinName(link) ?? '')
      if (named?.form === 'error') return { name: named.name, link }
    }
    return undefined
  }

  /** True if `restrict` lets a type be loaded. */
  allows(name: string): boolean {
    return this.#allowed === undefined || this.#allowed.has(name)
  }

  /** Throws unless `restrict` lets a type be loaded. */
  permit(name: string): void {
    if (this.allows(name)) return
    const hint = name === 'reference' ? ' (an object that the message holds twice)' : ''
    throw new Error(`the type '${name}'${hint} is not listed in restrict`)
  }

  #add(entry: StructuredClass | StructuredCodec, path: string): void {
    const named = namedClass(entry, path)
    const builtin = builtinName(named.prototype) ?? ''
    const taken = this.byName.has(named.name) || UNNAMED.includes(named.name)
    if (taken || this.byPrototype.has(named.prototype) || [...UNNAMED, 'Object', 'Array'].includes(builtin)) {
      throw new TypeError(`structured(): the class or the name of ${path} (${named.name}) is already in use`)
    }
    this.byName.set(named.name, named)
    this.byPrototype.set(named.prototype, named)
  }

  #nameOf(type: unknown, index: number): string {
    let name = type === BigInt ? 'bigint' : type
    if (isClass(name)) name = this.byPrototype.get(name.prototype)?.name ?? builtinName(name.prototype)
    if (typeof name === 'string' && (UNNAMED.includes(name) || this.byName.has(name))) return name
    const known = [...UNNAMED, ...this.byName.keys()].join(', ')
    throw new TypeError(`structured(): restrict[${index}] is neither built in nor in classes; the types are ${known}`)
  }
}
