import test from 'ava'
import { Stream } from '../../ts/base/stream.ts'
import { Random } from '../support/random.ts'

const of = (...bytes) => Uint8Array.from(bytes)

test('any sequence of calls agrees with a plain list of chunks', (t) => {
  const random = new Random(1)
  const stream = new Stream()
  let model = []
  const take = (n) => {
    const taken = []
    while (taken.length < n && model.length > 0) {
      taken.push(model[0].shift())
      if (model[0].length === 0) model.shift()
    }
    return taken
  }
  const list = (chunk) => chunk && [...chunk]
  const add = (method, side) => () => {
    const chunk = random.bytes(random.int(6))
    t.is(stream[method](chunk), chunk.length)
    if (chunk.length > 0) model[side]([...chunk])
  }
  const adders = [add('writeChunk', 'push'), add('write', 'push'), add('unreadChunk', 'unshift')]
  const takers = [
    () => t.deepEqual(list(stream.readChunk()), model.shift()),
    () => t.deepEqual(list(stream.unwriteChunk()), model.pop()),
    (n) => t.deepEqual([...stream.read(n)], take(n)),
    (n) => {
      const target = new Uint8Array(n)
      t.deepEqual([...target.subarray(0, stream.readInto(target))], take(n))
    },
  ]
  for (let step = 0; step < 4000; step++) {
    const growing = step % 500 < 200
    random.pick(random.int(10) < (growing ? 9 : 2) ? adders : takers)(random.int(9))
    t.is(stream.nchunks, model.length)
    t.is(stream.nbytes, model.flat().length)
    t.is(stream.empty(), model.length === 0)
    t.is(String(list(stream.peekChunk())), String(model[0]))
    t.is(stream.toBytes().join(), model.join())
    if (step % 1300 === 0) {
      t.deepEqual(stream.readChunks().map(list), model)
      model = []
    }
  }
})

test('read gives a view within a chunk or across adjacent views, and a copy otherwise', (t) => {
  const whole = of(0, 1, 2, 3, 4, 5, 6, 7, 8)
  const stream = new Stream([whole.subarray(0, 3), whole.subarray(3, 5), whole.subarray(5, 7), whole.subarray(8)])
  const parts = [stream.read(1), stream.read(5), stream.read()]
  t.deepEqual(parts, [of(0), of(1, 2, 3, 4, 5), of(6, 8)])
  t.deepEqual(
    parts.map((part) => part.buffer === whole.buffer),
    [true, true, false],
  )
  t.deepEqual(stream.read(4), of())
})

test('a buffer past 4 GiB goes in as several chunks, and 2^32 bytes come out across them without a copy', (t) => {
  const buffer = new ArrayBuffer(2 ** 32 + 24)
  const stream = Stream.fromBytes(buffer)
  t.deepEqual([stream.nchunks, stream.nbytes], [2, buffer.byteLength])
  stream.read(16)
  const view = stream.read(2 ** 32)
  t.true(view.buffer === buffer)
  t.deepEqual([view.byteOffset, view.length, stream.nbytes], [16, 2 ** 32, 8])
})

test('write, update and readInto take any buffer or view, and share its memory', (t) => {
  const words = new Uint16Array(4)
  const stream = new Stream()
  t.is(stream.update([words.subarray(1, 2), new DataView(words.buffer, 7), words.buffer, new SharedArrayBuffer(1)]), 12)
  words.set([0x0101, 0x0202, 0x0303, 0x0404])
  const target = new Uint16Array(3)
  t.is(stream.readInto(target.subarray(2)), 2)
  t.deepEqual([...target], [0, 0, 0x0202])
  t.deepEqual(stream.read(), of(4, 1, 1, 2, 2, 3, 3, 4, 4, 0))
})

test('a copy shares the chunks but not the position', (t) => {
  const chunk = of(1, 2)
  const stream = new Stream([of(0), chunk])
  stream.readChunk()
  const copy = stream.copy()
  t.is(copy.peekChunk(), chunk)
  copy.read(1)
  t.is(copy.writeChunks([of(3), of(4)]), 2)
  t.deepEqual([stream.toBytes(), copy.toBytes()], [of(1, 2), of(2, 3, 4)])
})

test('using clears it', (t) => {
  const stream = new Stream([of(1)])
  {
    using held = stream
    t.is(held.nbytes, 1)
  }
  t.deepEqual([stream.nbytes, stream.nchunks], [0, 0])
})

test('a bad argument throws and changes nothing', (t) => {
  const stream = new Stream([of(1)])
  for (const n of [-1, 0.5, NaN, '1']) t.throws(() => stream.read(n), { instanceOf: RangeError })
  for (const method of ['write', 'writeChunk', 'unreadChunk', 'readInto']) {
    for (const bad of ['text', [1], undefined]) t.throws(() => stream[method](bad), { instanceOf: TypeError })
  }
  t.throws(() => new Stream([new Float32Array(1)]), { message: /must be a Uint8Array/ })
  t.deepEqual(stream.read(), of(1))
})

test('a chunk that lost its memory gives an error, not made-up bytes', (t) => {
  const chunk = new Uint8Array(100)
  const stream = new Stream([of(1), chunk])
  structuredClone(chunk.buffer, { transfer: [chunk.buffer] })
  t.throws(() => stream.read(), { instanceOf: TypeError })
})
