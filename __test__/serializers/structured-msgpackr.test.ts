// Holds the body to standard MessagePack, with msgpackr as the independent implementation.

import test from 'ava'
import { addExtension, Packr, Unpackr } from 'msgpackr'
import { structured } from '../../ts/serializers/structured/index.ts'
import { Random } from '../support/random.ts'
import { flatten, hex, loadWhole } from './paths.ts'
import { assertSame } from './same.ts'
import { anyValue, CLASSES, plainValue } from './values.ts'

const serializer = structured({ classes: CLASSES })
const shortest = new Packr({ useRecords: false, variableMapSize: true })
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: true })
const loadBody = (body) => loadWhole(serializer, Buffer.concat([Buffer.of(0x14), body]))

test('plain values have the same bytes in both, and each reads the other', (t) => {
  const random = new Random(6)
  const wide = new Packr({ useRecords: false, variableMapSize: false })
  const long = Array.from({ length: 65536 }, (_, index) => `k${index}`)
  const edges = [[long, long.join(), Object.fromEntries(long.map((key) => [key, 0])), undefined, 2n ** 64n - 1n]]
  for (const value of [...edges, ...Array.from({ length: 1500 }, () => [plainValue(random, 3)])]) {
    const body = flatten(serializer.dump(value)).subarray(1)
    t.true(hex(body) === hex(shortest.pack(value)))
    assertSame(unpackr.unpack(body), value)
    assertSame(loadBody((value === edges[0] ? shortest : wide).pack(value)), value)
  }
})

test('bin and float 32 are read as msgpackr writes them', (t) => {
  for (const length of [0, 255, 256, 65536]) {
    t.deepEqual(loadBody(shortest.pack(Buffer.alloc(length, 7))), new Uint8Array(length).fill(7))
  }
  const body = new Packr({ useFloat32: 1 }).pack(1.5)
  t.deepEqual([body[0], loadBody(body)], [0xca, 1.5])
})

test('every body is one well-formed MessagePack value', (t) => {
  for (let type = 1; type <= 6; type++) addExtension({ type, unpack: () => `extension ${type}` })
  const random = new Random(7)
  for (let run = 0; run < 500; run++) {
    const message = Buffer.from(flatten(serializer.dump([anyValue(random, 3)])))
    const body = message[0] & 1 ? message.subarray(5, 5 + message.readUInt32BE(1)) : message.subarray(1)
    t.is(unpackr.unpackMultiple(body).length, 1)
  }
})

test('msgpackr by itself changes the values that docs/contributing/structured-format.md says it does', (t) => {
  const packr = new Packr({ useRecords: false, structuredClone: true })
  const copy = (value) => packr.unpack(packr.pack(value))
  t.is(copy(-0), 0)
  t.not(copy('\ud800'), '\ud800')
  t.deepEqual(Object.keys(copy(JSON.parse('{"__proto__":1}'))), ['__proto_'])
  t.is(
    copy(() => {}),
    undefined,
  )
  t.is(copy(new (class Point {})()).constructor, Object)
  t.is(copy(Object.assign(new Error(), { code: 1 })).code, undefined)
})
