import test from 'ava'
import { emptied, reserveBlock, Slabs } from '../../ts/base/memory.ts'
import { pin } from '../../ts/base/pin.ts'
import { Decoder } from '../../ts/wire/decoder.ts'
import { BATCH, HELLO } from '../../ts/wire/frame.ts'

const detach = ({ buffer }: Uint8Array) =>
  new ReadableStream({
    type: 'bytes',
    start: (controller) => controller.enqueue(new Uint8Array(buffer as ArrayBuffer)),
  })

test('slabs start small, stay bounded, and hold nothing but what was put in them', (t) => {
  const slabs = new Slabs()
  t.true(slabs.reserve(24).buffer.byteLength < 128)
  for (let size = 0; size < 3000; size += 7) {
    const room = slabs.reserve(size).fill(1)
    t.true(room.byteOffset % 8 === 0 && room.buffer.byteLength <= 8192)
    t.true(new Uint8Array(room.buffer, room.byteOffset + size).every((byte) => byte === 0))
  }
})

test('a frame that is half received survives the detaching of the one before it', (t) => {
  const payloads: Uint8Array[] = []
  const decoder = new Decoder({ frame: (_, payload) => void payloads.push(payload), chunk() {} })
  const header = (kind: number, length: number) => [kind, 0, 0, 0, 0, 0, 0, length]
  decoder.push(Uint8Array.from(header(HELLO, 0)))
  decoder.admit({ frameSize: 100, blockSize: 0 })
  decoder.push(Uint8Array.of(...header(BATCH, 1), 1, ...header(BATCH, 2), 2))
  try {
    detach(payloads[1])
  } catch {
    // Node 24 refuses.
  }
  decoder.push(Uint8Array.of(3, ...header(BATCH, 1), 4))
  t.deepEqual(payloads.slice(2), [Uint8Array.of(2, 3), Uint8Array.of(4)])
})

test('a released message gives up a view of its block, and leaves that view whole', (t) => {
  const { buffer } = reserveBlock(40_000)
  for (const view of [Buffer.from(buffer), new Uint8Array(buffer), new Float64Array(buffer)]) {
    const empty = emptied(view, [buffer])
    t.true(empty.constructor === view.constructor && empty.length === 0 && empty.buffer !== buffer)
    t.is(view.byteLength, 40_000)
    t.is(emptied(view, []), view)
  }
})

test('only memory that its owner can take away is copied for sending', (t) => {
  const inPlace = (buffer: ArrayBufferLike) => pin(new Uint8Array(buffer)).buffer === buffer
  const buffers = [
    new ArrayBuffer(65_536),
    new SharedArrayBuffer(65_536),
    new ArrayBuffer(65_536, { maxByteLength: 65_536 }),
    new WebAssembly.Memory({ initial: 1 }).buffer,
  ]
  for (const _ of ['first', 'again']) t.deepEqual(buffers.map(inPlace), [true, true, false, false])
})
