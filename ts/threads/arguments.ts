// Checks of what callers pass in.
import { inspect } from 'node:util'

/** A short description of any value, for an error's text. */
export function show(value: unknown): string {
  return inspect(value, { depth: -1, maxStringLength: 40 })
}

/** Throws a `TypeError` or `RangeError` that names the argument, unless it is an integer in the range. */
export function checkInteger(name: string, value: unknown, min: number, max: number): asserts value is number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return
  const Kind = typeof value === 'number' ? RangeError : TypeError
  throw new Kind(`${name} must be an integer from ${min} to ${max}, got ${show(value)}`)
}

/** Throws a `TypeError` unless `options` is an object with no keys but the `known` ones. */
export function checkOptions(options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`options must be an object, got ${show(options)}`)
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name))
  if (unknown !== undefined) throw new TypeError(`unknown option ${unknown}; the options are ${known.join(', ')}`)
}

/** Throws a `TypeError` or `RangeError` unless `timeout` is a number of milliseconds, which may be infinite. */
export function checkTimeout(timeout: unknown): void {
  if (typeof timeout === 'number' && timeout >= 0) return
  const Kind = typeof timeout === 'number' ? RangeError : TypeError
  throw new Kind(`timeout must be 0 or more milliseconds, got ${show(timeout)}`)
}
