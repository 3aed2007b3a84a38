import { types } from 'node:util'
import { checkAttached } from '../binary.ts'

/** @internal Whether a value is written as Python's `bytes`. */
export function isBytes(value: unknown): value is Uint8Array | DataView | ArrayBufferLike {
  return types.isUint8Array(value) || types.isDataView(value) || types.isAnyArrayBuffer(value)
}

/** @internal The same memory, as bytes of a fixed length. */
export function bytesOf(value: ArrayBufferView | ArrayBufferLike): Buffer {
  checkAttached(value)
  return ArrayBuffer.isView(value)
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : Buffer.from(value, 0, value.byteLength)
}

/**
 * @internal Python compares keys by their contents, and holds `True`, `1` and `1.0` to be the same, so it would merge
 * some that JavaScript keeps apart. This gives two keys the same number exactly when Python finds them equal.
 */
export class KeyNumbers {
  readonly #byContents = new Map<string, number>()
  readonly #byObject = new Map<unknown, number>()

  /** `key` has been written, so it is hashable, finite and within the depth limit. */
  of(key: unknown): number {
    const known = this.#byObject.get(key)
    if (known !== undefined) return known
    const contents = this.#describe(key)
    const number = this.#byContents.get(contents) ?? this.#byContents.size
    this.#byContents.set(contents, number)
    if (typeof key === 'object') this.#byObject.set(key, number)
    return number
  }

  #describe(key: unknown): string {
    if (typeof key === 'string') return `str ${key}`
    if (typeof key === 'boolean' || typeof key === 'bigint' || Number.isInteger(key)) return `${BigInt(key as number)}`
    // Each NaN that Python loads is a key of its own.
    if (typeof key === 'number') return Number.isNaN(key) ? `nan ${this.#byContents.size}` : `${key}`
    if (types.isDate(key)) return `datetime ${key.getTime()}`
    if (isBytes(key)) return `bytes ${bytesOf(key).toString('latin1')}`
    if (Array.isArray(key)) return `tuple ${Array.from(key, (item) => this.of(item)).join()}`
    if (types.isSet(key))
      return `frozenset ${Float64Array.from(key, (item) => this.of(item))
        .sort()
        .join()}`
    return 'None'
  }
}
