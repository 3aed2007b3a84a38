// The table of types in docs/reference/serializers.md.

import test from 'ava'
import { readFileSync } from 'node:fs'
import { runInNewContext } from 'node:vm'
import { structured } from '../../ts/serializers/structured/index.ts'
import { Random } from '../support/random.ts'
import { flatten, loadWhole, roundTrips, writeInline } from './paths.ts'
import { assertSame } from './same.ts'
import { anyValue, CLASSES, HttpError, Point, shrunk, TYPED_ARRAYS } from './values.ts'

const serializer = structured()
const random = new Random(3)
const copy = (value) => loadWhole(serializer, flatten(serializer.dump(value)))
const LENGTHS = [0, 1, 5, 6, 7, 12, 13, 15, 16, 31, 32, 255, 256, 65535, 65536]

function thrownBy(action) {
  try {
    action()
  } catch (error) {
    return error
  }
}

function tangle() {
  const shared = [new Date(0), new Float32Array(2), new Float32Array(2000), ...Array.from({ length: 50 }, () => ({}))]
  const root = { shared, again: [...shared], map: new Map(), set: new Set(), error: new Error('loop') }
  root.map.set(root.map, root)
  root.set.add(root.set)
  root.error.cause = root.error
  return root
}

const KEPT = {
  'null, booleans and undefined': [null, true, false, undefined, { present: undefined }],
  integers: [5, 7, 8, 15, 16, 31, 32, 53].flatMap((bit) => [-1, 0, 1].flatMap((d) => [2 ** bit + d, d - 2 ** bit])),
  '-0, NaN and other doubles': [0, -0, NaN, Infinity, -Infinity, 0.1, Number.MIN_VALUE, Number.MAX_VALUE],
  bigints: [0n, 31n, 63n, 64n, 120n, 9999n].flatMap((bit) => [1n << bit, (1n << bit) - 1n, -(1n << bit), ~(1n << bit)]),
  strings: ['a', 'é', '€', '😀', '\0', '\ufeff', '\ufffd'].flatMap((unit) => LENGTHS.map((n) => unit.repeat(n))),
  'lone surrogates': ['\ud800', '\udc00\ud800', `${'a'.repeat(300)}\udfff`, { '\ud800': 1, '\ud801': 2 }],
  arrays: LENGTHS.map((length) => Array.from({ length }, (_, index) => index)),
  objects: LENGTHS.filter((length) => length < 1000).map((length) =>
    Object.fromEntries(Array.from({ length }, (_, index) => [`k${index}`, index])),
  ),
  'keys of every sort': [{ '': 1, é: 2, ['k'.repeat(31)]: 3, ['k'.repeat(32)]: 4, 7: 5, 4294967294: 6, '1a': 7, z: 8 }],
  'keys that Object.prototype has': [
    JSON.parse('{"__proto__":{"admin":true},"constructor":{"prototype":1},"toString":2,"hasOwnProperty":3}'),
  ],
  'null-prototype objects': [Object.create(null), Object.assign(Object.create(null), { ['__proto__']: 1, 5: 2 })],
  'dates, also invalid ones': [new Date(0), new Date(-1), new Date(8.64e15), new Date(NaN)],
  'regular expressions': [/a\/b\n/dgimsuy, new RegExp(''), Object.assign(/x/g, { lastIndex: 3 })],
  'maps and sets': [
    new Map(),
    new Set(),
    new Map([
      [{}, 1],
      [NaN, 2],
      ['__proto__', 3],
    ]),
    new Set([2, 1, '1', []]),
  ],
  errors: [
    ...[Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((Type) => new Type('m')),
    new Error(),
    new TypeError('outer', { cause: new RangeError('inner', { cause: 7 }) }),
    new AggregateError([new Error('a')], 'b'),
    Object.assign(new Error('m'), { name: 'Renamed', code: 5 }),
    thrownBy(() => readFileSync(new URL('missing', import.meta.url))),
  ],
  'binary values': [0, 8, 1016, 1024, 65528, 65536].flatMap((length) => {
    const { buffer } = random.bytes(length + 16)
    const views = TYPED_ARRAYS.map((View) => new View(buffer, 8, length / View.BYTES_PER_ELEMENT))
    return [...views, new DataView(buffer, 3, length), Buffer.from(buffer, 5, length), buffer.slice(16)]
  }),
  'shared and cyclic references': [tangle()],
}

for (const [name, values] of Object.entries(KEPT)) {
  test(`${name} arrive as they were`, (t) => {
    for (const value of [...values, values]) {
      for (const back of roundTrips(serializer, value, random)) t.notThrows(() => assertSame(back, value))
    }
  })
}

function detached(make) {
  const buffer = new ArrayBuffer(8)
  const value = make(buffer)
  structuredClone(buffer, { transfer: [buffer] })
  return value
}

const REFUSED = {
  'a function': [() => {}, /it is a function/],
  'a symbol': [Symbol('s'), /it is a symbol/],
  'a sparse array': [Object.assign([1], { 2: 3 }), /\[1\]: it is a hole in a sparse array/],
  'an unregistered instance': [new Point(1, 2), /an instance of Point, which is not in the classes option/],
  'an error that holds a function': [Object.assign(new HttpError('m'), { retry() {} }), /\.retry: it is a function/],
  'a view whose buffer has shrunk': [shrunk(), /has shrunk/],
  'an Array subclass': [new (class Row extends Array {})(), /an instance of Row/],
  'a Map subclass': [new (class Cache extends Map {})(), /an instance of Cache/],
  'a Uint8Array subclass': [new (class Hash extends Uint8Array {})(4), /an instance of Hash/],
  'a class that only has the name of a built-in': [new (class Set {})(), /an instance of Set/],
  'a fake Uint8Array': [Object.create(Uint8Array.prototype), /an instance of Uint8Array/],
  'an object that inherits data': [Object.create({ a: 1 }), /unnamed prototype/],
  'a boxed primitive': [Object(1), /an instance of Number/],
  'a promise': [Promise.resolve(), /an instance of Promise/],
  'a WeakMap': [new WeakMap(), /an instance of WeakMap/],
  'a URL': [new URL('file:///'), /an instance of URL/],
  'a SharedArrayBuffer': [new SharedArrayBuffer(1), /an instance of SharedArrayBuffer/],
  'a detached ArrayBuffer': [detached((buffer) => buffer), /transferred or released/],
  'a detached Uint8Array': [detached((buffer) => new Uint8Array(buffer)), /transferred or released/],
  'a detached DataView': [detached((buffer) => new DataView(buffer)), /transferred or released/],
}

for (const [name, [value, message]] of Object.entries(REFUSED)) {
  test(`${name} gives ENCODE`, (t) => {
    t.throws(() => serializer.dump(value), { code: 'ENCODE', message })
    t.throws(() => writeInline(serializer, { a: value }, 999), { code: 'ENCODE', message })
    t.deepEqual(copy({ next: [1] }), { next: [1] })
  })
}

test('ENCODE gives the path to the value, and keeps what a getter threw', (t) => {
  const bad = { jobs: [0, { 'a b': new Map([[1, new Set([0, new Error('m', { cause: Symbol('s') })])]]) }] }
  t.throws(() => serializer.dump(bad), {
    message: 'structured() cannot send value.jobs[1]["a b"]<value 0><member 1>.cause: it is a symbol',
  })
  const cause = new Error('no')
  const getter = {
    enumerable: true,
    get: () => {
      throw cause
    },
  }
  for (const object of [{}, Object.create(null)]) {
    const error = t.throws(() => serializer.dump(Object.defineProperty(object, 'x', getter)), { code: 'ENCODE' })
    t.is(error.message, 'structured() cannot send value.x: no')
    t.is(error.cause, cause)
  }
})

test('as documented, only the data of an object travels', (t) => {
  const object = {
    get computed() {
      return 1
    },
    [Symbol('s')]: 2,
  }
  assertSame(copy(Object.freeze(Object.defineProperty(object, 'hidden', { value: 3 }))), { computed: 1 })
  for (const make of [() => [1], () => new Map(), () => new Date(0), () => new Uint8Array(1)]) {
    t.false('extra' in copy(Object.assign(make(), { extra: 1 })))
  }
  t.deepEqual(copy(new Proxy({ a: new Proxy([1], {}) }, {})), { a: [1] })
  t.deepEqual(copy(new Int32Array(new SharedArrayBuffer(8)).fill(7)), Int32Array.of(7, 7))
})

test("Node's own errors arrive as their built-in class, with their code", (t) => {
  const error = thrownBy(() => Buffer.alloc(-1))
  const back = copy(error)
  t.true(back instanceof RangeError)
  t.deepEqual([back.code, back.message, back.stack], [error.code, error.message, error.stack])
})

test('values of another vm context arrive as those of this one', (t) => {
  const source = `({ a: [new Date(1), /x/, new Map([[1, new Set([2])]]), Uint8Array.of(1), new ArrayBuffer(2)],
    error: Object.assign(new TypeError('m'), { stack: '' }) })`
  const expected = runInNewContext(`const { Date, Map, Set, Uint8Array, ArrayBuffer, TypeError } = outer; ${source}`, {
    outer: globalThis,
  })
  t.notThrows(() => assertSame(copy(runInNewContext(source)), copy(expected)))
  t.true(copy(runInNewContext(source)).error instanceof TypeError)
})

test('random values arrive as they were', (t) => {
  const withClasses = structured({ classes: CLASSES })
  const seeded = new Random(4)
  for (let run = 0; run < 500; run++) {
    const value = anyValue(seeded, 3)
    for (const back of roundTrips(withClasses, value, seeded)) t.notThrows(() => assertSame(back, value), `run ${run}`)
  }
})

test('a getter runs once, and may use the serializer itself', (t) => {
  for (const room of [0, 12, 999]) {
    const inner = []
    const shared = ['s']
    const value = {
      shared,
      get b() {
        return inner.push(copy({ shared, other: 'x'.repeat(50) }))
      },
      again: shared,
    }
    assertSame(loadWhole(serializer, writeInline(serializer, value, room)), { shared, b: 1, again: shared })
    t.deepEqual(inner, [{ shared, other: 'x'.repeat(50) }])
  }
})

test('a getter that takes away a buffer already passed gives ENCODE', (t) => {
  const data = new Uint8Array(5000)
  const value = {
    data,
    get later() {
      return structuredClone(data.buffer, { transfer: [data.buffer] }).byteLength
    },
  }
  t.throws(() => serializer.dump(value), { code: 'ENCODE', message: /transferred or resized/ })
})
