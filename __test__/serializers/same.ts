import assert from 'node:assert/strict'
import { types } from 'node:util'

function bytesOf(value: ArrayBufferView | ArrayBuffer): Buffer {
  return ArrayBuffer.isView(value) ? Buffer.from(value.buffer, value.byteOffset, value.byteLength) : Buffer.from(value)
}

/** Everything that makes up an object, in order. */
function partsOf(value: object): unknown[] {
  if (ArrayBuffer.isView(value) || types.isArrayBuffer(value)) return [bytesOf(value).toString('latin1')]
  const parts: unknown[] = [Array.isArray(value), types.isNativeError(value)]
  for (const key of Reflect.ownKeys(value)) {
    parts.push(key, Object.prototype.propertyIsEnumerable.call(value, key), Reflect.get(value, key))
  }
  if (types.isDate(value)) parts.push(value.getTime())
  if (types.isRegExp(value)) parts.push(value.source, value.flags)
  if (types.isMap(value)) for (const entry of value) parts.push(...entry)
  if (types.isSet(value)) for (const member of value) parts.push(member)
  return parts
}

/**
 * Stricter than `deepStrictEqual`: the order of keys and entries, hidden properties, and which objects are one and the
 * same must all match. Invalid dates are equal.
 */
export function assertSame(actual: unknown, expected: unknown): void {
  const forward = new Map<object, object>()
  const backward = new Map<object, object>()
  const pairs = [[actual, expected]]
  for (const [a, b] of pairs) {
    if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) {
      assert.equal(a, b)
    } else if (forward.has(a) || backward.has(b)) {
      assert.ok(forward.get(a) === b, 'objects are shared differently')
    } else {
      forward.set(a, b)
      backward.set(b, a)
      assert.equal(Object.getPrototypeOf(a), Object.getPrototypeOf(b))
      const [ours, theirs] = [partsOf(a), partsOf(b)]
      assert.equal(ours.length, theirs.length)
      for (const [index, part] of ours.entries()) pairs.push([part, theirs[index]])
    }
  }
}
