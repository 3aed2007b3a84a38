import { inspect, types } from 'node:util'

/**
 * The typed array that holds each NumPy dtype.
 *
 * `bool` is 0 or 1. `float16` is widened to single precision, and rounded back when written. A complex element is two
 * entries, its real part first.
 */
export interface NdArrayData {
  /** 0 or 1. */
  bool: Uint8Array
  /** Signed, 8 bits. */
  int8: Int8Array
  /** Signed, 16 bits. */
  int16: Int16Array
  /** Signed, 32 bits. */
  int32: Int32Array
  /** Signed, 64 bits. */
  int64: BigInt64Array
  /** Unsigned, 8 bits. */
  uint8: Uint8Array
  /** Unsigned, 16 bits. */
  uint16: Uint16Array
  /** Unsigned, 32 bits. */
  uint32: Uint32Array
  /** Unsigned, 64 bits. */
  uint64: BigUint64Array
  /** Half precision, widened. */
  float16: Float32Array
  /** Single precision. */
  float32: Float32Array
  /** Double precision. */
  float64: Float64Array
  /** Pairs in single precision. */
  complex64: Float32Array
  /** Pairs in double precision. */
  complex128: Float64Array
}

/** @internal */
export type Dtype = keyof NdArrayData

/** @internal How one dtype is spelt and stored. */
export interface Layout {
  /** NumPy's kind and size in bytes. */
  readonly code: string
  readonly array: {
    new (buffer: ArrayBufferLike, byteOffset: number, length: number): NdArrayData[Dtype]
    readonly name: string
  }
  /** Entries of the typed array in one element. */
  readonly parts: 1 | 2
}

/** @internal Where two dtypes share a typed array, the first is what that array means by itself. */
export const LAYOUTS: Readonly<Record<Dtype, Layout>> = {
  int8: { code: 'i1', array: Int8Array, parts: 1 },
  int16: { code: 'i2', array: Int16Array, parts: 1 },
  int32: { code: 'i4', array: Int32Array, parts: 1 },
  int64: { code: 'i8', array: BigInt64Array, parts: 1 },
  uint8: { code: 'u1', array: Uint8Array, parts: 1 },
  uint16: { code: 'u2', array: Uint16Array, parts: 1 },
  uint32: { code: 'u4', array: Uint32Array, parts: 1 },
  uint64: { code: 'u8', array: BigUint64Array, parts: 1 },
  float32: { code: 'f4', array: Float32Array, parts: 1 },
  float64: { code: 'f8', array: Float64Array, parts: 1 },
  bool: { code: 'b1', array: Uint8Array, parts: 1 },
  float16: { code: 'f2', array: Float32Array, parts: 1 },
  complex64: { code: 'c8', array: Float32Array, parts: 2 },
  complex128: { code: 'c16', array: Float64Array, parts: 2 },
}

/** @internal */
export const DTYPES = Object.keys(LAYOUTS) as readonly Dtype[]

/** @internal NumPy's own limit. */
const MAX_DIMENSIONS = 64

/** @internal Whether this is a list of lengths that NumPy would take. */
export function isShape(shape: unknown): shape is number[] {
  if (!Array.isArray(shape) || shape.length > MAX_DIMENSIONS) return false
  if (!Array.from(shape).every((length) => Number.isSafeInteger(length) && length >= 0)) return false
  return Number.isSafeInteger(elementsOf(shape.filter((length) => length > 0)))
}

/** @internal */
export function elementsOf(shape: readonly number[]): number {
  return shape.reduce((product, length) => product * length, 1)
}

/**
 * A NumPy array: a typed array, and the shape to read it in. `pickle()` reads and writes these.
 *
 * @example
 * ```ts
 * const matrix = new NdArray({ data: Float32Array.of(1, 2, 3, 4, 5, 6), shape: [2, 3] })
 * await queue.put(matrix) // numpy.array([[1, 2, 3], [4, 5, 6]], dtype='float32')
 * ```
 */
export class NdArray<D extends keyof NdArrayData = keyof NdArrayData> {
  /** NumPy's name for the type of the elements. */
  readonly dtype: D
  /** The length of each axis. It is empty for a zero-dimensional array, which has one element. */
  readonly shape: readonly number[]
  /** How `data` is laid out: in `'C'` order the last index varies fastest, in `'F'` (Fortran) order the first. */
  readonly order: 'C' | 'F'
  /** The elements, in this machine's byte order. */
  readonly data: NdArrayData[D]

  /**
   * Wraps `data` without copying it.
   *
   * @throws `TypeError` for an unknown field, dtype or order, or data of another type than the dtype's.
   * @throws `RangeError` for a shape that does not describe `data`.
   */
  constructor(fields: {
    /** The elements. */
    data: NdArrayData[D]
    /** Default: the type of `data`. */
    dtype?: D
    /** At most 64 lengths. Default: one axis. */
    shape?: readonly number[]
    /** Default: `'C'`. */
    order?: 'C' | 'F'
  }) {
    const { data, dtype: named, shape: given, order = 'C', ...rest } = fields
    if (!types.isTypedArray(data)) throw new TypeError(`NdArray: data must be a typed array, not ${brief(data)}`)
    for (const field of Object.keys(rest)) throw new TypeError(`NdArray: unknown field ${field}`)
    const held = data[Symbol.toStringTag]
    const dtype = named ?? DTYPES.find((candidate) => LAYOUTS[candidate].array.name === held)
    if (dtype === undefined) throw new TypeError(`NdArray: no dtype is held in a ${held}`)
    if (!DTYPES.includes(dtype)) throw new TypeError(`NdArray: dtype ${brief(dtype)} is none of ${DTYPES.join(', ')}`)
    const { array, parts } = LAYOUTS[dtype]
    if (array.name !== held) throw new TypeError(`NdArray: data of dtype ${dtype} is a ${array.name}, not a ${held}`)
    if (order !== 'C' && order !== 'F') throw new TypeError(`NdArray: order must be 'C' or 'F', not ${brief(order)}`)
    const shape = given ?? [Math.floor(data.length / parts)]
    if (!isShape(shape)) {
      throw new RangeError(`NdArray: shape must be at most ${MAX_DIMENSIONS} lengths, not ${brief(shape)}`)
    }
    const needed = elementsOf(shape) * parts
    if (needed !== data.length) {
      throw new RangeError(`NdArray: shape ${brief(shape)} needs ${needed} entries, and data has ${data.length}`)
    }
    this.dtype = dtype as D
    this.shape = [...shape]
    this.order = order
    this.data = data
  }
}

function brief(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 8, maxStringLength: 40, breakLength: Infinity })
}
