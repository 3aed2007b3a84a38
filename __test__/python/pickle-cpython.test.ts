// pickle() against the CPython and NumPy of the test environment.
import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { ExecutionContext } from 'ava'
import { NdArray } from '../../ts/serializers/pickle/index.ts'
import { scratch } from '../support/scratch.ts'
import { dump, load } from './codec.ts'
import { cleanExit, python, pythonTest } from './python.ts'
import { expected, formatSamples, parseSamples, type Sample } from './samples.ts'

async function made(t: ExecutionContext, file: string, ...args: (string | number)[]): Promise<Sample[]> {
  return parseSamples((await cleanExit(t, python(t, file, ...args))).join('\n'))
}

function judged(t: ExecutionContext, command: 'check' | 'show', samples: Sample[]): Promise<string[]> {
  const judge = python(t, 'samples.py', command)
  judge.input(formatSamples(samples))
  return cleanExit(t, judge)
}

pythonTest('every type loads from protocols 2 to 5, and returns to Python with equal contents', async (t) => {
  const samples = await made(t, 'samples.py', 'dump', 2, 3, 4, 5)
  t.deepEqual(new Set(samples.map(({ name }) => name).sort()), new Set(Object.keys(expected).sort()))
  t.is(samples.length, Object.keys(expected).length * 4)
  const returned = samples.map(({ name, protocol, bytes }) => {
    const value = load(bytes)
    assert.deepEqual(value, expected[name], `${name} in protocol ${protocol}`)
    return { name, protocol, bytes: dump(value) }
  })
  t.deepEqual(
    await judged(t, 'check', returned),
    samples.map(({ name, protocol }) => `${name} ${protocol} equal`),
  )
})

pythonTest('values that only JavaScript has reach Python as the documented types', async (t) => {
  const key = [1, 2]
  const cases: [unknown, string][] = [
    [[undefined, { a: undefined }, Array.from({ length: 1 })], "[None, {'a': None}, [None]]"],
    [[1, 1.5, -0, 2 ** 53, 5n, -128n, 128n], '[1, 1.5, -0.0, 9007199254740992.0, 5, -128, 128]'],
    [Object.assign(Object.create(null), { a: 1 }), "{'a': 1}"],
    [[Buffer.from('a'), Uint8Array.of(98).buffer, new DataView(Uint8Array.of(0, 99).buffer, 1)], "[b'a', b'b', b'c']"],
    [Int16Array.of(1, 2, 3).subarray(1), 'array([2, 3], dtype=int16)'],
    [Uint8ClampedArray.of(7), 'array([7], dtype=uint8)'],
    [
      new NdArray({ data: Float64Array.of(1, 2, 3, 4), shape: [2, 2], order: 'F' }),
      'array([[1., 3.],\n       [2., 4.]])',
    ],
    [[key, new Map([[key, key]]), new Set([new Set([key])])], '[[1, 2], {(1, 2): [1, 2]}, {frozenset({(1, 2)})}]'],
    [
      new Date('2024-01-02T03:04:05.006Z'),
      'datetime.datetime(2024, 1, 2, 3, 4, 5, 6000, tzinfo=datetime.timezone.utc)',
    ],
    // These cross the ends of frames and buffers.
    [Array.from({ length: 50_000 }, (_, i) => i), `[${Array.from({ length: 50_000 }, (_, i) => i).join(', ')}]`],
    [
      [1, 'x'.repeat(70_000), Buffer.alloc(20_000, 'y'), 2],
      `[1, '${'x'.repeat(70_000)}', b'${'y'.repeat(20_000)}', 2]`,
    ],
  ]
  const samples = cases.map(([value]) => ({ name: 'value', protocol: 5, bytes: dump(value) }))
  t.is((await judged(t, 'show', samples)).join('\n'), cases.map(([, text]) => text).join('\n'))
})

pythonTest(
  'a pickle that names a function or an unknown class gives DECODE with that name, and nothing runs',
  async (t) => {
    const folder = scratch(t)
    const samples = await made(t, 'refused.py', join(folder, 'ran'))
    t.is(samples.length, 18 * 4)
    for (const { name, protocol, bytes } of samples) {
      const message = (text: string) => text.includes(`${name}"`)
      t.throws(() => load(bytes), { code: 'DECODE', message }, `${name} in protocol ${protocol}`)
    }
    t.false(existsSync(join(folder, 'ran')))
  },
)

pythonTest('float16 widens and rounds as it does in NumPy', async (t) => {
  const [{ bytes }] = await made(t, 'half.py')
  const [every, widened, singles, rounded] = load(bytes) as NdArray<'float32'>[]
  const differences = (a: NdArray, b: NdArray) =>
    Array.from(a.data as Float32Array).filter((x, i) => !Object.is(x, b.data[i]))
  t.is(every.data.length, 2 ** 16)
  t.deepEqual(differences(every, widened), [])
  t.deepEqual(differences(load(dump(every)) as NdArray, widened), [])
  const narrowed = load(dump(new NdArray({ dtype: 'float16', data: singles.data }))) as NdArray
  t.deepEqual(differences(rounded, narrowed), [])
})
