// What each value of peers/samples.py must load as.
import { readFileSync } from 'node:fs'
import { NdArray } from '../../ts/serializers/pickle/index.ts'

export interface Sample {
  readonly name: string
  readonly protocol: number
  readonly bytes: Uint8Array
}

/** Reads the lines that samples.py prints. */
export function parseSamples(text: string): Sample[] {
  return text
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('#'))
    .map((line) => line.split(' '))
    .map(([name, protocol, data]) => ({
      name,
      protocol: Number(protocol),
      bytes: new Uint8Array(Buffer.from(data, 'base64')),
    }))
}

/** Writes the lines that samples.py reads. */
export function formatSamples(samples: Sample[]): string {
  return samples
    .map(({ name, protocol, bytes }) => `${name} ${protocol} ${Buffer.from(bytes).toString('base64')}\n`)
    .join('')
}

/** NumPy 1 does not run on Python 3.13, so its pickles are kept. They also serve where there is no Python. */
export const recorded = parseSamples(readFileSync(new URL('numpy1-pickles.txt', import.meta.url), 'utf8'))

const ID = '00a1b2c3-0000-4000-8000-0123456789ff'
const bytes = (text: string) => new Uint8Array(Buffer.from(text, 'latin1'))
const dates = (...texts: string[]) => texts.map((text) => new Date(text))
const twice = (...values: unknown[]) => values.flatMap((value) => [value, value])
const floats = [-1.5, -0, Infinity, NaN]
const complex = [1, 2, -0, -3.5]

const circular = new Map()
circular.set('list', [circular]).set(1, circular)

function circularTuple(...rest: number[]) {
  const inner: unknown[] = []
  inner.push([inner, ...rest])
  return inner[0]
}

export const expected: Record<string, unknown> = {
  constants: [null, true, false],
  floats: [0.1, -0, 2, 1e300, 5e-324, Infinity, -Infinity, NaN],
  ints: [0, 255, 256, 65535, 65536, -1, 2 ** 31 - 1, 2 ** 31, -(2 ** 31), -(2 ** 31) - 1, 2 ** 53 - 1, 1 - 2 ** 53],
  'big-ints': [2n ** 53n, -(2n ** 53n), 2n ** 63n, -(2n ** 63n), 2n ** 64n - 1n, 7n ** 800n, -(7n ** 800n)],
  strings: ['', 'a\0\n', 'é€😀', '\ufeffbom', '\ufffd', '€'.repeat(86), '😀\ud800é\udfff\ue000'],
  bytes: ['', '\0', '\0\xff\x80', 'x'.repeat(256), '', 'ab'].map(bytes),
  sequences: [[], [], [1], [1, 2], [1, 2, 3], [1, 2, 3, 4], [[['deep']]]],
  sets: [new Set(), new Set([1, 2]), new Set(), new Set(['a']), new Set([[1, new Set([2])]])],
  dicts: [
    {},
    { a: 1 },
    new Map().set('a', 1).set(2, 3),
    new Map().set([1, 2], null).set(bytes('k'), 0).set(null, 1),
    JSON.parse('{ "__proto__": { "x": 1 }, "toString": 2 }'),
  ],
  'ordered-dicts': [{}, { b: 1, a: 2 }, new Map().set(2, 0).set(1, 0)],
  uuids: [ID, '00000000-0000-0000-0000-000000000000', 'ffffffff-ffff-ffff-ffff-ffffffffffff', { [ID]: 1 }],
  datetimes: dates(
    '2024-02-29T23:59:58.123Z',
    '0001-01-01T00:00Z',
    '9999-12-31T23:59:59.999Z',
    '1969-12-31T23:59:59.999Z',
    '2024-01-01T03:30Z',
  ),
  zoned: dates(
    '2024-07-01T10:00Z',
    '2024-10-27T00:30Z',
    '2024-10-27T01:30Z',
    '2024-03-31T01:30Z',
    '2024-03-31T00:30Z',
    '2024-03-31T01:30Z',
    '2024-01-01T03:30Z',
    '2024-01-01T00:00Z',
  ),
  shared: twice([1], new Map([[1, 2]]), new NdArray({ data: Int32Array.of(0, 1) })),
  circular,
  'circular-tuples': [circularTuple(0), circularTuple(0, 1, 2, 3)],
  scalars: [true, -8, 2 ** 32 - 1, -5, 2n ** 64n - 1n],
  'float-scalars': [0.5, 1.5, 0.1, new NdArray({ dtype: 'complex64', shape: [], data: Float32Array.of(1, 2) })],
  'empty-arrays': [
    new NdArray({ data: new Float64Array() }),
    new NdArray({ shape: [2, 0, 3], data: new Int16Array() }),
  ],
  'zero-dimensional': new NdArray({ shape: [], data: Float64Array.of(7.5) }),
  matrix: new NdArray({ shape: [2, 3], data: Int16Array.of(0, 1, 2, 3, 4, 5) }),
  transposed: new NdArray({ shape: [3, 2], order: 'F', data: Int16Array.of(0, 1, 2, 3, 4, 5) }),
  permuted: new NdArray({
    dtype: 'complex64',
    shape: [3, 2, 2],
    data: Float32Array.from([0, 6, 1, 7, 2, 8, 3, 9, 4, 10, 5, 11].flatMap((real) => [real, 0])),
  }),
  strided: new NdArray({ shape: [2, 2], data: Int16Array.of(0, 2, 3, 5) }),
  'read-only': new NdArray({ data: Float64Array.of(1.5, 2.5) }),
  bool: new NdArray({ dtype: 'bool', data: Uint8Array.of(1, 0) }),
  int8: new NdArray({ dtype: 'int8', data: Int8Array.of(-128, 1, 127) }),
  int16: new NdArray({ dtype: 'int16', data: Int16Array.of(-32768, 1, 32767) }),
  int32: new NdArray({ dtype: 'int32', data: Int32Array.of(-(2 ** 31), 1, 2 ** 31 - 1) }),
  int64: new NdArray({ dtype: 'int64', data: BigInt64Array.of(-(2n ** 63n), 1n, 2n ** 63n - 1n) }),
  uint8: new NdArray({ dtype: 'uint8', data: Uint8Array.of(0, 1, 255) }),
  uint16: new NdArray({ dtype: 'uint16', data: Uint16Array.of(0, 1, 65535) }),
  uint32: new NdArray({ dtype: 'uint32', data: Uint32Array.of(0, 1, 2 ** 32 - 1) }),
  uint64: new NdArray({ dtype: 'uint64', data: BigUint64Array.of(0n, 1n, 2n ** 64n - 1n) }),
  float16: new NdArray({ dtype: 'float16', data: Float32Array.from(floats) }),
  float32: new NdArray({ dtype: 'float32', data: Float32Array.from(floats) }),
  float64: new NdArray({ dtype: 'float64', data: Float64Array.from(floats) }),
  complex64: new NdArray({ dtype: 'complex64', data: Float32Array.from(complex) }),
  complex128: new NdArray({ dtype: 'complex128', data: Float64Array.from(complex) }),
}
for (const dtype of ['int16', 'uint32', 'int64', 'float16', 'float32', 'float64', 'complex64', 'complex128']) {
  expected[`big-endian-${dtype}`] = expected[dtype]
}
