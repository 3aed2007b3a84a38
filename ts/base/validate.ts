import { inspect } from 'node:util'
import { MAX_DELAY } from './clock.ts'

/** One object of options. Each is read once, by kind; what is left over is unknown. */
export class Group {
  private readonly values: Record<string, unknown>
  private readonly prefix: string
  private readonly known = new Set<string>()

  constructor(values: unknown, prefix: string) {
    if (values !== undefined && !isRecord(values)) throw new TypeError(`${prefix || 'options'} must be an object`)
    this.values = values ?? {}
    this.prefix = prefix
  }

  path(name: string): string {
    return this.prefix ? `${this.prefix}.${name}` : name
  }

  has(name: string): boolean {
    this.known.add(name)
    return this.values[name] !== undefined
  }

  /** A `secret` is never repeated in an error. */
  value<T>(name: string, accepts: (value: unknown) => value is T, expected: string, secret = false): T | undefined {
    const value = this.values[name]
    if (!this.has(name)) return undefined
    if (accepts(value)) return value
    throw new TypeError(this.complaint(name, expected, secret))
  }

  group(name: string): Group {
    this.known.add(name)
    return new Group(this.values[name], this.path(name))
  }

  record(name: string): Record<string, unknown> {
    return { ...this.value(name, isRecord, 'an object', true) }
  }

  flag(name: string, fallback: boolean): boolean {
    return this.value(name, (value) => typeof value === 'boolean', 'true or false') ?? fallback
  }

  text(name: string, accepts: (text: string) => boolean, expected: string, secret = false): string | undefined {
    return this.value(name, (value): value is string => typeof value === 'string' && accepts(value), expected, secret)
  }

  /** Without a fallback, it is required. */
  choice<T extends string>(name: string, choices: readonly T[], fallback?: T): T {
    const expected = choices.map((choice) => `'${choice}'`).join(' or ')
    const value = this.value(name, (given): given is T => choices.includes(given as T), expected) ?? fallback
    if (value === undefined) throw new TypeError(this.complaint(name, expected, false))
    return value
  }

  number(name: string, least: number, most: number, fallback: number, whole = false): number {
    const expected = `${whole ? 'an integer' : 'a number'} from ${least}${most === Infinity ? ' up' : ` to ${most}`}`
    const value = this.value(name, (given) => typeof given === 'number', expected) ?? fallback
    if (value >= least && value <= most && (!whole || Number.isSafeInteger(value) || value === Infinity)) return value
    throw new RangeError(this.complaint(name, expected, false))
  }

  integer(name: string, least: number, most: number, fallback: number): number {
    return this.number(name, least, most, fallback, true)
  }

  /** Milliseconds that a timer can wait, or `Infinity`. */
  duration(name: string, least: number, fallback: number): number {
    if (!this.has(name)) return fallback
    return this.values[name] === Infinity ? Infinity : this.integer(name, least, MAX_DELAY, fallback)
  }

  /** Throws for an option that nothing has read, and freezes the result of reading the others. */
  finish<T>(result?: T): Readonly<T> {
    const unknown = Object.keys(this.values).find((name) => !this.known.has(name))
    if (unknown === undefined) return Object.freeze(result as T)
    throw new TypeError(`unknown option ${this.path(unknown)}; the known ones are ${[...this.known].sort().join(', ')}`)
  }

  private complaint(name: string, expected: string, secret: boolean): string {
    const given = secret ? '' : `, not ${inspect(this.values[name], { depth: -1, maxStringLength: 80 })}`
    return `${this.path(name)} must be ${expected}${given}`
  }
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
