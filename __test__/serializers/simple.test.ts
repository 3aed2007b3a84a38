import test from 'ava'
import { bytes } from '../../ts/serializers/bytes.ts'
import { json } from '../../ts/serializers/json.ts'
import { stream } from '../../ts/serializers/stream.ts'
import { structured } from '../../ts/serializers/structured/index.ts'
import { Stream } from '../../ts/base/stream.ts'
import { Random } from '../support/random.ts'
import { flatten, fromHex, inlineOf, loadPieces, loadWhole, readInline, roundTrips, writeInline } from './paths.ts'
import { shrunk } from './values.ts'

const random = new Random(2)

function refuses(t, serializer, value, message) {
  t.throws(() => serializer.dump(value), { code: 'ENCODE', message })
  t.throws(() => writeInline(serializer, value, 100), { code: 'ENCODE', message })
}

test('bytes adds nothing, copies nothing, and loads a plain Uint8Array', (t) => {
  for (const length of [0, 1, 64, 5000]) {
    const value = random.bytes(length)
    t.is(bytes().dump(value), value)
    for (const back of roundTrips(bytes(), Buffer.from(value), random)) t.deepEqual(back, value)
  }
  const chunk = Buffer.alloc(100)
  t.is(loadWhole(bytes(), chunk).buffer, chunk.buffer)
  t.is(loadWhole(bytes(), chunk).constructor, Uint8Array)
})

test('bytes and stream name what they cannot send', (t) => {
  refuses(t, bytes(), 'text', /Uint8Array or a Buffer, not a string/)
  refuses(t, bytes(), new Float32Array(1), /not an instance of Float32Array/)
  refuses(t, bytes(), Object.create(Uint8Array.prototype), /sends a Uint8Array/)
  refuses(t, stream(), new Uint8Array(1), /sends a Stream, not an instance of Uint8Array/)
  const gone = new Uint8Array(8)
  const holder = new Stream([gone])
  structuredClone(gone.buffer, { transfer: [gone.buffer] })
  refuses(t, bytes(), gone, /transferred/)
  refuses(t, bytes(), shrunk(), /has shrunk/)
  refuses(t, stream(), holder, /transferred/)
})

test("stream carries the bytes in place and leaves the caller's Stream as it was", (t) => {
  const chunks = [random.bytes(3), random.bytes(500), random.bytes(1)]
  const value = new Stream(chunks)
  t.true(
    stream()
      .dump(value)
      .readChunks()
      .every((chunk, index) => chunk === chunks[index]),
  )
  for (const back of roundTrips(stream(), value, random)) t.deepEqual(back.read(), value.toBytes())
  t.deepEqual(value.readChunks(), chunks)
  for (const back of roundTrips(stream(), new Stream(), random)) t.true(back.empty())
})

test('json is UTF-8 JSON', (t) => {
  for (const value of [
    null,
    0,
    '',
    'é€😀\ufffd',
    '\ud800',
    { a: [1, 'é'.repeat(300)] },
    JSON.parse('{"__proto__":1}'),
  ]) {
    t.is(Buffer.from(flatten(json().dump(value))).toString(), JSON.stringify(value))
    for (const back of roundTrips(json(), value, random)) t.is(JSON.stringify(back), JSON.stringify(value))
  }
})

test('json refuses what has no JSON text, and what is not JSON or not UTF-8', (t) => {
  const cycle = []
  cycle.push(cycle)
  refuses(t, json(), undefined, /cannot send undefined/)
  refuses(t, json(), () => {}, /a function/)
  refuses(t, json(), { n: 1n }, /BigInt/)
  refuses(t, json(), cycle, /circular/)
  for (const [text, message] of [
    ['', /JSON/],
    ['7b', /JSON/],
    ['22ff22', /UTF-8/],
    ['22eda08022', /UTF-8/],
  ]) {
    t.throws(() => loadWhole(json(), fromHex(text)), { code: 'DECODE', message })
    t.throws(() => readInline(json(), fromHex(text), 1), { code: 'DECODE', message })
  }
})

test('json loads text as other programs write it', (t) => {
  const little = (text: string) => Buffer.from(text, 'utf16le')
  for (const encode of [(text: string) => Buffer.from(text), little, (text: string) => little(text).swap16()]) {
    for (const [text, value] of [
      ['7', 7],
      ['"€"', '€'],
      ['{\r\n\t"é": "\ufeff😀"\r\n}\r\n', { é: '\ufeff😀' }],
      ['[NaN, {"a": -Infinity, "\\"NaN": Infinity}]', [NaN, { a: -Infinity, '"NaN': Infinity }]],
    ] as const) {
      for (const message of [encode(text), encode(`\ufeff${text}`)]) {
        t.deepEqual(loadPieces(json(), message, random), value)
        t.deepEqual(readInline(json(), message, 1, 0), value)
      }
    }
    for (const text of ['{NaN: 1}', '1Infinity', '-NaN', '["NaN', '\ufeff', '\ufeff\ufeff1']) {
      t.throws(() => loadWhole(json(), encode(text)), { code: 'DECODE' }, text)
    }
  }
  t.throws(() => loadWhole(json(), little('"\ud800"')), { code: 'DECODE', message: /utf-16/ })
})

test('only bytes and stream can be split', (t) => {
  t.deepEqual(
    [bytes(), stream(), json()].map((serializer) => inlineOf(serializer).splittable),
    [true, true, false],
  )
})

test('a serializer with a replaced dump cannot keep the inline path that would bypass it', (t) => {
  for (const serializer of [bytes(), stream(), json(), structured()]) {
    t.is(inlineOf({ ...serializer, dump: () => new Uint8Array(1) }), undefined)
    t.throws(() => (serializer.dump = () => new Uint8Array(1)), { instanceOf: TypeError })
  }
})
