// Drives a serializer through each way that the Communicator uses it.

import assert from 'node:assert/strict'
import { INLINE, type Inline, type InlineSerializer, type Serializer } from '../../ts/serializers/serializer.ts'
import { Stream } from '../../ts/base/stream.ts'
import type { Random } from '../support/random.ts'

const MARGIN = 16
const FILLER = 0xa5

export function inlineOf(serializer: Serializer): Inline {
  return (serializer as InlineSerializer)[INLINE]
}

export function hex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex')
}

export function fromHex(text: string): Uint8Array {
  return new Uint8Array(Buffer.from(text.replaceAll(' ', ''), 'hex'))
}

/** A copy of a dump, in one piece at the start of its own buffer. */
export function flatten(dump: Stream | Uint8Array): Uint8Array {
  return new Uint8Array(dump instanceof Stream ? dump.toBytes() : dump)
}

/** Encodes inline with `room` bytes to use, checking that nothing else is touched and that what fits stays there. */
export function writeInline(serializer: Serializer, value: unknown, room: number): Uint8Array {
  const slab = new Uint8Array(room + 2 * MARGIN).fill(FILLER)
  const result = inlineOf(serializer).write(value, slab, MARGIN, MARGIN + room)
  const margins = [...slab.subarray(0, MARGIN), ...slab.subarray(-MARGIN)]
  assert.deepEqual(new Set(margins), new Set([FILLER]), 'wrote outside its room')
  const message = typeof result === 'number' ? slab.slice(MARGIN, result) : flatten(result)
  assert.equal(typeof result === 'number', message.length <= room)
  return message
}

/** Decodes inline, `offset` bytes into a view that itself starts inside its buffer, with `filler` all around. */
export function readInline(serializer: Serializer, message: Uint8Array, offset: number, filler = FILLER): unknown {
  const source = new Uint8Array(3 + offset + message.length + MARGIN).fill(filler).subarray(3)
  source.set(message, offset)
  const place = [source, offset, offset + message.length, source.buffer, source.byteOffset] as const
  const view = inlineOf(serializer).view?.(...place)
  if (view !== undefined) assert.deepEqual(view, inlineOf(serializer).read(...place))
  return inlineOf(serializer).read(...place)
}

export function loadWhole(serializer: Serializer, message: Uint8Array): unknown {
  return serializer.load(new Stream([message]))
}

export function loadPieces(serializer: Serializer, message: Uint8Array, random: Random): unknown {
  const stream = new Stream()
  for (let at = 0; at < message.length;) {
    at += stream.writeChunk(message.slice(at, at + 1 + random.int(random.pick([8, message.length]))))
  }
  return serializer.load(stream)
}

/** Checks that every way to encode gives the same bytes, and returns what every way to decode makes of them. */
export function roundTrips(serializer: Serializer, value: unknown, random: Random): unknown[] {
  const message = flatten(serializer.dump(value))
  for (const room of [0, random.int(message.length), message.length - 1, message.length, message.length + 999]) {
    assert.ok(Buffer.compare(writeInline(serializer, value, Math.max(room, 0)), message) === 0, `room ${room}`)
  }
  return [
    loadWhole(serializer, message),
    loadPieces(serializer, message, random),
    readInline(serializer, message, random.int(8)),
  ]
}
