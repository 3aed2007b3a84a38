import { widen } from './float16.ts'
import { type Budget, quoted, refuse } from './limits.ts'
import { type Dtype, DTYPES, elementsOf, isShape, LAYOUTS, NdArray } from './ndarray.ts'
import { narrowed } from './scalars.ts'
import { Global, Part, type Recipe, tupleOf } from './values.ts'

class DtypePart extends Part {
  readonly name = 'numpy.dtype'
  readonly dtype: Dtype
  /** Every platform that the package supports is little-endian. */
  bigEndian = false

  constructor(dtype: Dtype) {
    super()
    this.dtype = dtype
  }

  override build(state: unknown): void {
    const [, order, subarray, names] = tupleOf(state) ?? []
    if (typeof order !== 'string' || !/^[<>|=]$/.test(order) || subarray !== null || names !== null) {
      refuse('a numpy.dtype is not a plain number type')
    }
    this.bigEndian = order === '>'
  }
}

/** Up to protocol 4, and whenever it is not contiguous, an array is made empty and filled afterwards. */
class ArrayPart extends Part {
  readonly name = 'numpy.ndarray'

  override build(state: unknown, budget: Budget): void {
    const [, shape, dtype, fortran, bytes] = tupleOf(state) ?? []
    const array = typeof fortran === 'boolean' && arrayOf(bytes, dtype, tupleOf(shape), fortran ? 'F' : 'C', budget)
    this.value = array || refuse('a numpy.ndarray has a state that NumPy does not write')
  }
}

function arrayOf(bytes: unknown, type: unknown, shape: unknown, order: 'C' | 'F', budget: Budget): NdArray | undefined {
  if (!(bytes instanceof Uint8Array) || !(type instanceof DtypePart) || !isShape(shape)) return undefined
  const { dtype, bigEndian } = type
  const { code, array, parts } = LAYOUTS[dtype]
  const width = Number(code.slice(1)) / parts
  const entries = elementsOf(shape) * parts
  if (entries * width !== bytes.length) {
    refuse(`a ${dtype} array of shape [${shape.join(', ')}] comes with ${bytes.length} bytes`)
  }

  let { buffer, byteOffset } = bytes
  const swap = bigEndian && width > 1
  // Python has one object for each single byte, so two arrays that are not the same may come with the same data.
  if (swap || byteOffset % width !== 0 || bytes.length === 1) {
    budget.copy(bytes.length)
    const copy = Buffer.allocUnsafeSlow(bytes.length)
    copy.set(bytes)
    if (swap) copy[width === 2 ? 'swap16' : width === 4 ? 'swap32' : 'swap64']()
    ;({ buffer, byteOffset } = copy)
  }
  if (dtype !== 'float16') return new NdArray({ dtype, shape, order, data: new array(buffer, byteOffset, entries) })
  budget.copy(entries * 4)
  return new NdArray({ dtype, shape, order, data: widen(new Uint16Array(buffer, byteOffset, entries)) })
}

/** `stored.transpose(axes)`, copied into C order. */
function transposed(stored: NdArray, axes: unknown, budget: Budget): NdArray | undefined {
  const { dtype, data } = stored
  if (!Array.isArray(axes) || axes.length !== stored.shape.length) return undefined
  if (!stored.shape.every((_, axis) => axes.includes(axis))) return undefined
  budget.copy(data.byteLength)
  const shape = axes.map((axis: number) => stored.shape[axis])
  const result = new NdArray({ dtype, shape, data: data.slice() })
  if (data.length === 0) return result

  // Elements move as integers, which keeps every bit of a NaN.
  const size = data.BYTES_PER_ELEMENT * LAYOUTS[dtype].parts
  const Words = size === 1 ? Uint8Array : size === 2 ? Uint16Array : Uint32Array
  const count = data.byteLength / Words.BYTES_PER_ELEMENT
  const source = new Words(data.buffer as ArrayBuffer, data.byteOffset, count)
  const target = new Words(result.data.buffer as ArrayBuffer)
  const words = size / Words.BYTES_PER_ELEMENT
  const counters = axes
    .map((axis: number) => ({
      length: stored.shape[axis],
      step: elementsOf(stored.shape.slice(axis + 1)) * words,
      at: 0,
    }))
    .filter(({ length }) => length > 1)
    .reverse()
  for (let from = 0, to = 0; to < count;) {
    for (let word = 0; word < words; word++) target[to++] = source[from + word]
    for (const counter of counters) {
      from += counter.step
      if (++counter.at < counter.length) break
      from -= counter.step * counter.length
      counter.at = 0
    }
  }
  return result
}

/** @internal `numpy.dtype(code, align, copy)` */
export const dtype: Recipe = ([code]) => {
  if (typeof code !== 'string') return undefined
  const known = DTYPES.find((candidate) => LAYOUTS[candidate].code === code)
  if (known === undefined) refuse(`NumPy dtype ${quoted(code)} is none of ${DTYPES.join(', ')}; convert it with astype`)
  return new DtypePart(known)
}

/** @internal `_reconstruct(numpy.ndarray, shape, code)` */
export const reconstruct: Recipe = ([type]) =>
  type instanceof Global && type.name === 'numpy.ndarray' ? new ArrayPart() : undefined

/** @internal `_frombuffer(bytes, dtype, shape, order, axes)`; order `'K'` means that the axes are stored permuted. */
export const fromBuffer: Recipe = ([bytes, type, shape, order, axes], budget) => {
  if (order !== 'C' && order !== 'F' && order !== 'K') return undefined
  const array = arrayOf(bytes, type, tupleOf(shape), order === 'F' ? 'F' : 'C', budget)
  return array && order === 'K' ? transposed(array, tupleOf(axes), budget) : array
}

/** @internal `scalar(dtype, bytes)`. JavaScript has no complex numbers, so those stay zero-dimensional arrays. */
export const scalar: Recipe = ([type, bytes], budget) => {
  const array = arrayOf(bytes, type, [], 'C', budget)
  if (array?.data.length !== 1) return array
  const value = array.data[0]
  if (array.dtype === 'bool') return value !== 0
  return typeof value === 'bigint' ? narrowed(value) : value
}
