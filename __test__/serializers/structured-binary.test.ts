import test from 'ava'
import { structured } from '../../ts/serializers/structured/index.ts'
import { Stream } from '../../ts/base/stream.ts'
import { Random } from '../support/random.ts'
import { flatten, inlineOf, loadWhole, readInline, writeInline } from './paths.ts'
import { assertSame } from './same.ts'
import { anyValue, CLASSES, TYPED_ARRAYS } from './values.ts'

const serializer = structured()

/** What a receiver would hold, with only the first chunk filled in: the other pages are never touched. */
function receiveHead(dump) {
  const buffer = new ArrayBuffer(dump.nbytes)
  new Uint8Array(buffer, 0, dump.peekChunk().length).set(dump.peekChunk())
  return buffer
}

test('short top-level bytes and strings cost one byte, and bytes load as a view', (t) => {
  for (const value of [new Uint8Array(64), Buffer.alloc(64), 'x'.repeat(64)]) {
    const message = writeInline(serializer, value, 65)
    t.is(message.length, 65)
    const back = inlineOf(serializer).read(message, 0, 65, message.buffer, 0)
    t.is(back.constructor, value.constructor)
    if (typeof value !== 'string') t.is(back.buffer, message.buffer)
  }
})

test('long bytes in one chunk load as they do in two, whatever is done to their head', (t) => {
  const outcome = (reader, chunks) => {
    try {
      const { constructor, byteOffset, byteLength } = reader.load(new Stream(chunks))
      return [constructor, byteOffset, byteLength]
    } catch (error) {
      return error.message
    }
  }
  for (const value of [new Uint8Array(65_535), Buffer.alloc(70_000)]) {
    const message = serializer.dump(value).toBytes()
    t.deepEqual(outcome(serializer, [message]), [value.constructor, 16, value.length])
    t.regex(outcome(structured({ restrict: [] }), [message]), /restrict/)
    for (let bit = 0; bit < 16 * 8; bit++) {
      const changed = message.slice()
      changed[bit >> 3] ^= 1 << (bit & 7)
      t.deepEqual(outcome(serializer, [changed]), outcome(serializer, [changed.subarray(0, 20), changed.subarray(20)]))
    }
  }
})

test('long top-level bytes go out in place behind a short header, and come in as an aligned view', (t) => {
  for (const value of [new Uint8Array(65535), Buffer.alloc(1 << 21), new Float64Array(1 << 18)]) {
    const [head, body, ...rest] = serializer.dump(value).readChunks()
    t.deepEqual([head.length, body.buffer === value.buffer, rest], [16, true, []])
    const message = flatten(serializer.dump(value))
    const back = loadWhole(serializer, message)
    t.deepEqual([back.constructor, back.buffer === message.buffer, back.byteOffset], [value.constructor, true, 16])
  }
})

test('large arrays inside an object are copied on neither side', (t) => {
  const arrays = [
    Buffer.alloc(70001, 1),
    ...TYPED_ARRAYS.map((View) => new View(70001)),
    new DataView(new ArrayBuffer(1025)),
  ]
  const value = { round: 3, layers: arrays.map((weights) => ({ weights })) }
  const sent = new Set(
    serializer
      .dump(value)
      .readChunks()
      .map((chunk) => chunk.buffer),
  )
  t.true(arrays.every((array) => sent.has(array.buffer)))
  const message = flatten(serializer.dump(value))
  const back = loadWhole(serializer, message)
  assertSame(back, value)
  t.true(back.layers.every(({ weights }) => weights.buffer === message.buffer && weights.byteOffset % 8 === 0))
})

test('typed arrays load from any address', (t) => {
  const value = [Float64Array.of(1.5, -2), new Float64Array(500).fill(0.25)]
  const message = flatten(serializer.dump(value))
  for (let offset = 0; offset < 8; offset++) t.deepEqual(readInline(serializer, message, offset), value)
})

test('values of 4 GiB and more are copied on neither side', (t) => {
  for (const value of [new Uint8Array(2 ** 32), new Float64Array(2 ** 29 + 1)]) {
    const dump = serializer.dump({ value })
    t.true(
      dump
        .copy()
        .readChunks()
        .slice(1)
        .every((chunk) => chunk.buffer === value.buffer),
    )
    const buffer = receiveHead(dump)
    const back = serializer.load(Stream.fromBytes(buffer)).value
    t.deepEqual([back.constructor, back.length, back.buffer === buffer], [value.constructor, value.length, true])
  }
})

test('later calls change neither an earlier dump nor an earlier result', (t) => {
  const withClasses = structured({ classes: CLASSES })
  const random = new Random(5)
  const slab = new Uint8Array(40)
  const held = Array.from({ length: 200 }, (_, index) => {
    const value = [anyValue(random, 2), 'x'.repeat(40)]
    const dump = index % 2 === 0 ? withClasses.dump(value) : inlineOf(withClasses).write(value, slab, 0, 40)
    const message = flatten(dump)
    return { value, dump, message, back: loadWhole(withClasses, message.slice()) }
  })
  slab.fill(0)
  for (const { value, dump, message, back } of held) {
    t.is(Buffer.compare(flatten(dump), message), 0)
    assertSame(back, value)
  }
})
