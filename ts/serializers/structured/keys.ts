// Property names. Making a string from bytes and having V8 intern it is most of the cost of loading a small object, so
// recent names are remembered by their bytes. That doubles the rate of the benchmark's `objects`. No message depends
// on an earlier one.

import { readUtf8 } from '../utf8.ts'

const SLOTS = 2048
/** Each slot holds a length and then the bytes of a name of up to 31, which is what a one-byte header allows. */
const SLOT_SIZE = 32

const spellings = new Uint8Array(SLOTS * SLOT_SIZE)
const names = Array.from({ length: SLOTS }, () => '')

/** @internal True if a name may be an array index. */
export function mayBeIndex(key: string): boolean {
  const code = key.charCodeAt(0)
  return code >= 0x30 && code <= 0x39
}

/**
 * @internal The name spelled by `length` bytes, at most 31, if a plain assignment is a safe way to add it to an object.
 * It is not for `__proto__` and the other names of `Object.prototype`, nor for an index.
 */
export function ordinaryKey(bytes: Uint8Array, at: number, length: number): string | undefined {
  let hash = length
  for (let i = 0; i < length; i++) hash = (Math.imul(hash, 31) + bytes[at + i]) | 0
  const slot = hash & (SLOTS - 1)
  const spelling = slot * SLOT_SIZE + 1
  if (spellings[spelling - 1] === length) {
    let same = 0
    while (same < length && spellings[spelling + same] === bytes[at + same]) same++
    if (same === length) return names[slot]
  }
  return remember(slot, bytes, at, length)
}

function remember(slot: number, bytes: Uint8Array, at: number, length: number): string | undefined {
  const key = readUtf8(bytes, at, at + length)
  if (mayBeIndex(key) || key in Object.prototype) return undefined
  spellings[slot * SLOT_SIZE] = length
  for (let i = 0; i < length; i++) spellings[slot * SLOT_SIZE + 1 + i] = bytes[at + i]
  return (names[slot] = key)
}

/** @internal Adds an own property without running a setter or meeting a read-only one of a prototype. */
export function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  if (!enumerable || key in object) {
    Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true })
  } else {
    ;(object as Record<string, unknown>)[key] = value
  }
}

/**
 * @internal Makes V8 keep an object's indices in a hash table from now on. Otherwise the six bytes of `"1000": 0` make
 * it allocate an array of 12 KB.
 */
export function hashIndices(object: object): void {
  define(object, '4294967294', 0, true)
  Reflect.deleteProperty(object, '4294967294')
}
