// pickle() without a Python to run: recorded pickles, limits, bad input and bad arguments.
import assert from 'node:assert/strict'
import { runInNewContext } from 'node:vm'
import test from 'ava'
import { NdArray, pickle } from '../../ts/serializers/pickle/index.ts'
import { LIMITS } from '../../ts/serializers/pickle/limits.ts'
import { Op } from '../../ts/serializers/pickle/opcodes.ts'
import { Stream } from '../../ts/base/stream.ts'
import { fuzz } from '../fuzz/driver.ts'
import { target } from '../fuzz/pickle.ts'
import { SOAK } from '../support/waiting.ts'
import { dump, load } from './codec.ts'
import { expected, recorded } from './samples.ts'

const sample = (name: string, protocol = 5) => recorded.find((s) => s.name === name && s.protocol === protocol)!.bytes

/** A pickle that Python would not write: opcodes and bytes, text as it stands, and longer runs. */
const forged = (...parts: (number | string | Uint8Array)[]) =>
  Buffer.concat(
    [Op.PROTO, 5, ...parts, Op.STOP].map((part) => (typeof part === 'number' ? Buffer.of(part) : Buffer.from(part))),
  )
const repeated = (count: number, ...bytes: number[]) => Buffer.alloc(count * bytes.length, Buffer.from(bytes))
const u32 = (value: number) => new Uint8Array(Uint32Array.of(value).buffer)
const nested = (depth: number): unknown[] => (depth === 1 ? [] : [nested(depth - 1)])

test('pickles of NumPy 1 load', (t) => {
  t.is(recorded.length, Object.keys(expected).length * 2)
  for (const { name, protocol, bytes } of recorded) assert.deepEqual(load(bytes), expected[name], `${name} ${protocol}`)
})

test('shared and circular references keep their identity', (t) => {
  for (const bytes of [sample('shared', 2), sample('shared'), dump(expected.shared)]) {
    const values = load(bytes) as unknown[]
    for (const index of [0, 2, 4]) t.is(values[index], values[index + 1])
  }
  const table = load(sample('circular')) as Map<unknown, unknown[]>
  t.is<unknown, unknown>(table.get(1), table)
  t.is(table.get('list')![0], table)
})

test('arrays load at every alignment, in place where it suits their type, and leave the message as it was', (t) => {
  for (const name of ['float64', 'complex64', 'int16', 'big-endian-int64']) {
    let inPlace = 0
    for (let offset = 0; offset < 8; offset++) {
      const message = new Uint8Array(offset + sample(name).length).subarray(offset)
      message.set(sample(name))
      const array = load(message) as NdArray
      assert.deepEqual(array, expected[name])
      t.deepEqual(message, sample(name))
      if (array.data.buffer === message.buffer) inPlace++
    }
    t.is(inPlace, { float64: 1, complex64: 2, int16: 4 }[name] ?? 0, name)
  }
})

test('bytes load without a copy, and long data is written without one', (t) => {
  const message = sample('bytes')
  for (const bytes of (load(message) as Uint8Array[]).slice(2, 4)) t.is(bytes.buffer, message.buffer)
  for (const data of [new Uint8Array(1 << 16), new Float64Array(1 << 16)]) {
    t.true((pickle().dump({ data }) as Stream).readChunks().some((chunk) => chunk.buffer === data.buffer))
  }
})

test('a message loads from chunks cut anywhere', (t) => {
  const chunks = Array.from(sample('matrix'), (byte) => Uint8Array.of(byte))
  t.deepEqual(pickle().load(new Stream(chunks)), expected.matrix)
})

test('a key named __proto__ is an ordinary property', (t) => {
  const object = (load(sample('dicts')) as object[])[4]
  t.deepEqual(Object.keys(object), ['__proto__', 'toString'])
  t.is(Object.getPrototypeOf(object), Object.prototype)
})

test('restrict admits the types and modules that it lists, and the built-in ones', (t) => {
  const needs = {
    matrix: 'numpy.ndarray',
    scalars: 'numpy.generic',
    uuids: 'uuid.UUID',
    zoned: 'datetime.datetime',
    'ordered-dicts': 'collections.OrderedDict',
  }
  for (const protocol of [2, 5]) {
    for (const [name, type] of Object.entries(needs)) {
      const bytes = sample(name, protocol)
      t.deepEqual(load(bytes, [type]), expected[name])
      t.deepEqual(load(bytes, [type.split('.')[0]]), expected[name])
      const others = Object.values(needs).filter((other) => other !== type)
      t.throws(() => load(bytes, others), { code: 'DECODE', message: new RegExp(`restrict .*'${type}'`) })
    }
    for (const name of ['bytes', 'sets']) t.deepEqual(load(sample(name, protocol), []), expected[name])
  }
})

test('bad options are named', (t) => {
  const cases: [unknown, RegExp][] = [
    [{ allow: [] }, /unknown option allow/],
    [{ restrict: 'numpy' }, /restrict must be an array/],
    [{ restrict: ['os.system'] }, /restrict takes .* not 'os.system'/],
    [null, /options must be an object/],
  ]
  for (const [options, message] of cases) t.throws(() => pickle(options as never), { instanceOf: TypeError, message })
})

test('every truncation of a pickle is DECODE', (t) => {
  for (const bytes of ['shared', 'zoned', 'strings'].flatMap((name) => [sample(name, 2), sample(name)])) {
    for (let length = 0; length < bytes.length; length++)
      t.throws(() => load(bytes.subarray(0, length)), { code: 'DECODE' })
  }
})

test('a malformed pickle gets an error that names the fault', (t) => {
  const huge = repeated(8, 0x7f)
  const cases: [Uint8Array, RegExp][] = [
    [Buffer.from("cos\nsystem\n(S'true'\ntR."), /names "os.system"/],
    [Buffer.from('(ios\nsystem\n.'), /calls "os.system"/],
    [Buffer.from('{"json":true}'), /byte 0 is 0x7b/],
    [forged(Op.PROTO, 6), /protocol 6/],
    ...[Op.BINBYTES8, Op.BYTEARRAY8, Op.BINUNICODE8, Op.BINBYTES, Op.BINUNICODE, Op.FRAME].map(
      (op): [Uint8Array, RegExp] => [forged(op, huge), /cut short/],
    ),
    [forged(Op.LONG4, huge), /int is longer than 65536/],
    [forged(Op.NONE, Op.LONG_BINPUT, huge), /memo passes/],
    [forged(Op.NONE, Op.LONG_BINPUT, u32(1e6)), /memo skips/],
    [forged(Op.BINGET, 0), /memo entry 0/],
    [forged(Op.NONE, Op.MARK, Op.TUPLE1), /lacks an operand/],
    [forged(Op.TUPLE), /lacks a mark/],
    [forged(Op.EMPTY_TUPLE, Op.NONE, Op.APPEND), /not a list/],
    [forged(Op.EMPTY_DICT, Op.MARK, Op.NONE, Op.SETITEMS), /has no value/],
    [forged(Op.EMPTY_DICT, Op.EMPTY_DICT, Op.BUILD), /sets attributes/],
    [forged(Op.GLOBAL, 'uuid\nUUID\n', Op.EMPTY_DICT, Op.BUILD), /sets attributes on "uuid.UUID"/],
    [forged(Op.GLOBAL, 'a\u001b[2J\nb\n'), /"a\\u001b\[2J.b"/],
    [forged(Op.SHORT_BINUNICODE, 1, 0xff), /not UTF-8/],
    [forged(Op.SHORT_BINUNICODE, 2, 0xed, 0xa0), /not UTF-8/],
    [forged(Op.NEXT_BUFFER), /out of band/],
    [forged(Op.NONE, Op.BINPERSID), /persistent ID/],
    [forged(Op.NONE, Op.NONE), /left over/],
    [forged(Op.NONE, Op.STOP), /1 bytes follow its end/],
    [forged(Op.MARK, repeated(2, Op.BINFLOAT, ...repeated(8, 0xff)), Op.FROZENSET), /same in JavaScript/],
    [
      Buffer.from(Buffer.from(sample('matrix')).toString('latin1').replace('K\x02K\x03', 'K\x09K\x03'), 'latin1'),
      /shape \[9, 3\] comes with 12 bytes/,
    ],
  ]
  for (const [bytes, message] of cases) t.throws(() => load(bytes), { code: 'DECODE', message })
})

test('depth is bounded in both directions', (t) => {
  assert.deepEqual(load(dump(nested(LIMITS.depth))), nested(LIMITS.depth))
  t.throws(() => dump(nested(LIMITS.depth + 1)), { code: 'ENCODE', message: /nests more than 512/ })
  for (const depth of [LIMITS.depth, 100_000]) {
    t.throws(() => load(forged(Op.EMPTY_LIST, repeated(depth, Op.TUPLE1))), { code: 'DECODE', message: /nests/ })
  }
  t.throws(() => load(forged(repeated(100_000, Op.MARK))), { code: 'DECODE', message: /nests/ })
})

test('counts are bounded', (t) => {
  const cases: [Uint8Array, RegExp][] = [
    [forged(repeated(LIMITS.objects + 1, Op.EMPTY_SET, Op.POP)), /more than 2097152 objects/],
    [forged(repeated(LIMITS.values + 1, Op.NONE, Op.POP)), /more than 16777216 values/],
    [forged(Op.NONE, repeated(LIMITS.memo + 1, Op.MEMOIZE)), /memo passes 4194304/],
    [
      forged(Op.EMPTY_DICT, Op.MARK, repeated(LIMITS.entries + 1, Op.NONE, Op.NONE), Op.SETITEMS),
      /more than 4194304 entries/,
    ],
  ]
  for (const [bytes, message] of cases) t.throws(() => load(bytes), { code: 'DECODE', message })
})

test('references cannot multiply the work', (t) => {
  const again = repeated(1000, Op.BINGET, 0, Op.BINGET, 1, Op.REDUCE, Op.POP)
  const text = [Op.BINUNICODE, u32(1e5), 'x'.repeat(1e5), Op.SHORT_BINUNICODE, 6, 'latin1', Op.TUPLE2]
  const list = [Op.EMPTY_LIST, Op.MARK, repeated(1e5, Op.NONE), Op.APPENDS, Op.TUPLE1]
  for (const [name, args] of [
    ['_codecs\nencode\n', text],
    ['builtins\nset\n', list],
  ] as const) {
    const bytes = forged(Op.GLOBAL, name, Op.MEMOIZE, ...args, Op.MEMOIZE, again)
    t.throws(() => load(bytes), { code: 'DECODE', message: /copies of more than 8 times/ })
  }

  const [long, alike] = ['x', 'y'].map((middle) => `${'-'.repeat(50_000)}${middle}${'-'.repeat(50_000)}`)
  t.true(dump(Array(1000).fill(long)).length < 110_000)
  t.deepEqual(load(dump([long, alike, alike, long])), [long, alike, alike, long])

  let doubled: unknown[] = []
  for (let level = 0; level < 100; level++) doubled = [doubled, doubled]
  const [value, keys] = load(dump([doubled, new Set([doubled])])) as [unknown[], Set<unknown>]
  t.is(value[0], value[1])
  t.is(keys.size, 1)
})

test('a value that Python cannot hold is ENCODE', (t) => {
  const itself: unknown[] = []
  itself.push(itself)
  const moved = new NdArray({ data: new Float32Array(4) })
  structuredClone(moved.data.buffer, { transfer: [moved.data.buffer as ArrayBuffer] })
  const cases: [unknown, RegExp][] = [
    [{ f() {} }, /a function/],
    [[Symbol('s')], /a symbol/],
    [new (class Point {})(), /instance of Point/],
    [/x/, /instance of RegExp/],
    [Object.create({ inherited: 1 }), /unnamed prototype/],
    [new Date(NaN), /Date is invalid/],
    [new Date('+010000-01-01'), /years 1 to 9999/],
    [new Set([{}]), /a plain object cannot be a key/],
    [new Map([[[new Float32Array()], 0]]), /Float32Array cannot be a key/],
    [new Set([itself]), /key contains itself/],
    [new Set([1, true]), /equal in Python/],
    [new Map().set([1, 'a'], 0).set([1n, 'a'], 0), /equal in Python/],
    [new Set([new Set([1, 2]), new Set([2, 1])]), /equal in Python/],
    [moved, /needs 4 entries, and data has 0/],
    [
      {
        get broken() {
          throw new Error('from a getter')
        },
      },
      /from a getter/,
    ],
  ]
  for (const [value, message] of cases) t.throws(() => dump(value), { code: 'ENCODE', message })
  const distinct = new Set([
    1,
    '1',
    [1],
    ['1'],
    new Set([1]),
    Buffer.from('1'),
    null,
    'None',
    new Date(1),
    [NaN],
    [NaN],
  ])
  t.is((load(dump(distinct)) as Set<unknown>).size, distinct.size)
})

test('values of another realm are written like our own', (t) => {
  const source = '({ a: [new Map([[1, new Set([2])]]), new Date(0), Uint8Array.of(1), Int8Array.of(1)] })'
  const ours = { a: [new Map([[1, new Set([2])]]), new Date(0), Uint8Array.of(1), Int8Array.of(1)] }
  t.deepEqual(dump(runInNewContext(source)), dump(ours))
})

test('NdArray fills in its defaults and checks its fields', (t) => {
  const data = new Float32Array(6)
  t.deepEqual({ ...new NdArray({ data }) }, { dtype: 'float32', shape: [6], order: 'C', data })
  t.deepEqual(new NdArray({ data, dtype: 'complex64' }).shape, [3])
  const cases: [object, ErrorConstructor, RegExp][] = [
    [{ data: [1] }, TypeError, /data must be a typed array/],
    [{ data, dtype: 'float64' }, TypeError, /Float64Array, not a Float32Array/],
    [{ data, dtype: 'constructor' }, TypeError, /dtype 'constructor'/],
    [{ data, order: 'K' }, TypeError, /order/],
    [{ data, strides: [1] }, TypeError, /unknown field strides/],
    [{ data, shape: [2, 2] }, RangeError, /needs 4 entries, and data has 6/],
    [{ data, shape: [-2, -3] }, RangeError, /shape must be/],
    [{ data, shape: [6, ...Array(64).fill(1)] }, RangeError, /at most 64/],
  ]
  for (const [fields, instanceOf, message] of cases)
    t.throws(() => new NdArray(fields as never), { instanceOf, message })
})

test('mutated pickles load or give DECODE', (t) => {
  const { outcomes } = fuzz(target, { seed: 1, runs: SOAK ? 2_000_000 : 20_000 })
  t.true(outcomes.size > 30)
})
