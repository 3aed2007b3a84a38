import test from 'ava'
import { NetQueueError } from '../../ts/base/errors.ts'
import { structured } from '../../ts/serializers/structured/index.ts'
import { flatten, loadWhole, readInline } from './paths.ts'
import { assertSame } from './same.ts'
import { Box, CLASSES, HttpError, Point, TYPED_ARRAYS } from './values.ts'

const open = structured({ classes: CLASSES })
const pass = (value, from = open, to = from) => loadWhole(to, flatten(from.dump(value)))

test('registered instances and errors keep their class, their properties and their cycles', (t) => {
  const point = new Point(1n, null)
  point.y = point
  const value = [point, new HttpError('gone', { cause: point }), new NetQueueError('CLOSED', 'm', { peer: 'p' })]
  t.notThrows(() => assertSame(pass(value, structured({ classes: [Point, HttpError, NetQueueError] })), value))
})

test('loading calls no constructor and no setter, and __proto__ stays a key', (t) => {
  class Guarded {
    constructor() {
      t.fail('constructed')
    }
    set x(_) {
      t.fail('set')
    }
  }
  const forged = Object.defineProperty(new Point(1, 2), '__proto__', { value: { admin: true }, enumerable: true })
  const back = pass(forged, open, structured({ classes: [{ class: Guarded, name: 'Point' }] }))
  t.is(Object.getPrototypeOf(back), Guarded.prototype)
  t.deepEqual(Object.entries(back), [
    ['x', 1],
    ['y', 2],
    ['__proto__', { admin: true }],
  ])
})

test('dump and load carry private state, keep identity, and may use the serializer', (t) => {
  const box = new Box(new Box([1]))
  const [first, second] = pass([box, box])
  t.is(first, second)
  t.deepEqual(first.content.content, [1])
  const nested = structured({
    classes: [
      { class: Box, dump: (b) => flatten(nested.dump([b.content])), load: (d) => new Box(loadWhole(nested, d)[0]) },
    ],
  })
  const back = pass({ box: new Box({ a: 1 }), after: [2] }, nested)
  t.deepEqual([back.box.content, back.after], [{ a: 1 }, [2]])
})

test('a cycle through dump gives ENCODE, and a load that throws gives DECODE', (t) => {
  const box = new Box([])
  box.content.push(box)
  t.throws(() => open.dump(box), {
    code: 'ENCODE',
    message: /value<dump>\[0\]: .* Box inside the result of its own dump/,
  })
  const picky = structured({
    classes: [{ class: Box, name: 'box', dump: () => 0, load: (data) => data.missing.field }],
  })
  t.true(t.throws(() => pass(new Box(1), open, picky), { code: 'DECODE' }).cause instanceof TypeError)
  t.deepEqual(pass([1], picky), [1])
})

test('a class that the receiver lacks, or registered another way, gives DECODE', (t) => {
  t.throws(() => pass(new Point(), open, structured()), { code: 'DECODE', message: /"Point" is not in the classes/ })
  for (const name of ['Function', 'Object', '__proto__']) {
    const from = structured({ classes: [{ class: Point, name }] })
    t.throws(() => pass(new Point(), from, open), { code: 'DECODE', message: /is not in the classes/ })
  }
  const from = structured({ classes: [{ class: Point, name: 'box' }] })
  t.throws(() => pass(new Point(), from, open), { code: 'DECODE', message: /registered differently/ })
})

test('restrict admits exactly the types that it lists, wherever they are', (t) => {
  const shared = {}
  const samples = [
    ['undefined', undefined],
    ['bigint', 1n],
    ['bigint', 1n << 99n],
    ['reference', [shared, shared]],
    ['Date', new Date()],
    ['RegExp', /a/],
    ['Map', new Map()],
    ['Set', new Set()],
    ['Error', new Error()],
    ['TypeError', new TypeError()],
    ['HttpError', new HttpError()],
    ['Point', new Point(1, 2)],
    ['box', new Box(1)],
    ['DataView', new DataView(new ArrayBuffer(1))],
    ...[2, 70000].flatMap((length) => [
      ['Buffer', Buffer.alloc(length)],
      ...[...TYPED_ARRAYS, ArrayBuffer].map((Type) => [Type.name, new Type(length)]),
    ]),
  ]
  for (const [name, sample] of samples) {
    const only = structured({ classes: CLASSES, restrict: [name] })
    const others = structured({ classes: CLASSES, restrict: samples.map(([n]) => n).filter((n) => n !== name) })
    for (const value of [sample, { inside: [sample] }]) {
      const message = flatten(others.dump(value))
      assertSame(loadWhole(only, message), value)
      const refusal = { code: 'DECODE', message: new RegExp(`'${name}'.* is not listed in restrict`) }
      t.throws(() => loadWhole(others, message), refusal)
      t.throws(() => readInline(others, message, 1), refusal)
    }
  }
})

test('restrict takes classes as well as names, and an empty one admits JSON', (t) => {
  const byClass = structured({ classes: CLASSES, restrict: [Box, Buffer, BigInt, Date, RangeError] })
  t.notThrows(() => pass([new Box(1n), Buffer.alloc(1), new Date(), new RangeError()], byClass))
  t.throws(() => pass(new Uint8Array(1), byClass), { code: 'DECODE' })
  const value = { a: [null, true, -0, NaN, '\ud800', Object.create(null)] }
  assertSame(pass(value, structured({ restrict: [] })), value)
})

test('a bad option throws a TypeError that names it', (t) => {
  for (const [options, message] of [
    [null, /options must be an object/],
    [{ clases: [] }, /unknown option clases/],
    [{ classes: Point }, /classes must be an array/],
    [{ classes: [Point, null] }, /classes\[1\] must be a class/],
    [{ classes: [() => {}] }, /classes\[0\] must be a class/],
    [{ classes: [{ class: Point, nmae: 'P' }] }, /unknown option classes\[0\]\.nmae/],
    [{ classes: [{ class: Point, name: '' }] }, /needs a name/],
    [{ classes: [{ class: Box, dump: () => 0 }] }, /both dump and load/],
    [{ classes: [Box] }, /#private members/],
    [{ classes: [class Cache extends Map {}] }, /built on Map/],
    [{ classes: [Point, { class: Point, name: 'P' }] }, /already in use/],
    [{ classes: [{ class: Point, name: 'Date' }] }, /already in use/],
    [{ classes: [Object] }, /already in use/],
    [{ restrict: 'Date' }, /restrict must be an array/],
    [{ restrict: ['Date', 'date'] }, /restrict\[1\] is neither built in nor in classes/],
    [{ restrict: [Point] }, /restrict\[0\]/],
  ]) {
    t.throws(() => structured(options), { instanceOf: TypeError, message })
  }
})
