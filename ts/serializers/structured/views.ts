import type { Stream } from '../../base/stream.ts'

/** @internal The binary types. A type's place in this list is its number in the encoding. */
export const BINARY_TYPES: readonly string[] = [
  'Uint8Array',
  'Buffer',
  'ArrayBuffer',
  'DataView',
  'Int8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
]

interface ViewClass {
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): ArrayBufferView
  readonly BYTES_PER_ELEMENT?: number
}

/** The class behind `Buffer`. Calling it spares the checks of `Buffer.from`: 30% on the benchmark's size-64B. */
const FastBuffer: ViewClass | undefined = Reflect.get(Buffer, Symbol.species)

/** @internal A `Buffer` that shares the given memory. */
export const bufferView: (buffer: ArrayBufferLike, byteOffset: number, length: number) => ArrayBufferView =
  FastBuffer?.prototype === Buffer.prototype && FastBuffer !== Buffer && FastBuffer !== undefined
    ? (buffer, byteOffset, length) => new FastBuffer(buffer, byteOffset, length)
    : (buffer, byteOffset, length) => Buffer.from(buffer, byteOffset, length)

const CLASSES = BINARY_TYPES.map((name): ViewClass | undefined => Reflect.get(globalThis, name))

/** @internal The size of an element of a binary type. Throws unless `length` bytes can make a value of it. */
function elementSize(type: number, length: number): number {
  if (type >= BINARY_TYPES.length) throw new Error(`binary type ${type} is unknown`)
  const View = CLASSES[type]
  if (View === undefined) throw new Error(`this version of Node has no ${BINARY_TYPES[type]}`)
  const size = View.BYTES_PER_ELEMENT ?? 1
  if (length % size !== 0) throw new Error(`${length} bytes do not make a whole ${BINARY_TYPES[type]}`)
  return size
}

/** @internal A binary value of the given bytes: a view of them, unless they are misaligned or must be a whole buffer. */
export function binaryOf(type: number, buffer: ArrayBufferLike, byteOffset: number, length: number): object {
  const size = elementSize(type, length)
  const name = BINARY_TYPES[type]
  if (name === 'Buffer') return bufferView(buffer, byteOffset, length)
  if (name === 'ArrayBuffer' || byteOffset % size !== 0) {
    const copy = new Uint8Array(buffer, byteOffset, length).slice().buffer
    return name === 'ArrayBuffer' ? copy : binaryOf(type, copy, 0, length)
  }
  return new (CLASSES[type] as ViewClass)(buffer, byteOffset, length / size)
}

/** @internal Takes a binary value off a stream that holds at least `length` bytes, copying them at most once. */
export function takeBinary(type: number, stream: Stream, length: number): object {
  if (BINARY_TYPES[type] === 'ArrayBuffer') {
    const copy = new ArrayBuffer(length)
    stream.readInto(copy)
    return copy
  }
  const { buffer, byteOffset } = stream.readBlock(length, elementSize(type, length))
  return binaryOf(type, buffer, byteOffset, length)
}
