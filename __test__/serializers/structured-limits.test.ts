import test from 'ava'
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { structured } from '../../ts/serializers/structured/index.ts'
import { fuzz } from '../fuzz/driver.ts'
import { target } from '../fuzz/structured.ts'
import { Random } from '../support/random.ts'
import { SOAK } from '../support/waiting.ts'
import { repeated } from './bombs.ts'
import { flatten, fromHex, loadWhole, readInline } from './paths.ts'
import { assertSame } from './same.ts'
import { anyValue, Box, CLASSES, Point } from './values.ts'

const serializer = structured({ classes: CLASSES })
const node = (...args) => promisify(execFile)(process.execPath, ['--import=tsx', ...args])

const MALFORMED = {
  nothing: ['', /it is empty/],
  JSON: ['7b7d', /first byte, 123, .* same serializer/],
  'a later version': ['24c0', /not of encoding version 1/],
  'no body': ['14', /cut short/],
  'bytes after the value': ['14 c0 c0', /1 bytes follow/],
  'the unused code': ['14 c1', /0xc1/],
  'a huge array': ['14 dd ffffffff', /declares more values/],
  'a huge map': ['14 df ffffffff', /declares more values/],
  'nested arrays that each claim the whole message': [
    `14 ${'dc0fff'.repeat(400)} ${'00'.repeat(4095)}`,
    /declares more/,
  ],
  'a huge string': ['14 db ffffffff', /cut short/],
  'a huge bin': ['14 c6 ffffffff', /cut short/],
  'a huge extension': ['14 c9 ffffffff 05 0b', /cut short/],
  'a huge body': ['15 ffffffff c0', /cut short/],
  'a huge attachment': ['15 0000000a d706 00ffffffffffffff 00', /cut short/],
  'an attachment in a message without any': ['14 d706 0000000000000000', /has none/],
  'an attachment that nothing names': ['15 00000001 c0 0000', /2 bytes follow/],
  'padding that is not zero': ['15 0000000a d706 0000000000000001 01 07', /padding/],
  'part of an element': ['14 d605 0a 000000', /do not make a whole Float32Array/],
  'an unknown binary type': ['14 d405 63', /binary type 99/],
  'deep arrays': [`14 ${'91'.repeat(1e5)} 00`, /levels of nesting/],
  'deep keys': [`14 ${'81'.repeat(1e4)} ${'00'.repeat(1e4 + 1)}`, /levels of nesting/],
  'dates in place of times': [`14 ${'92d40401'.repeat(1e5)} 00`, /levels of nesting/],
  'errors in place of names': [`14 ${'92d40405'.repeat(1e5)} 00`, /levels of nesting/],
  'a number as a key': ['14 81 01 01', /property name is not a string/],
  'bad UTF-8': ['12 c080', /not valid UTF-8/],
  'bad UTF-8 in a key': ['14 81 a3eda080 00', /not valid UTF-8/],
  'half of a UTF-16 unit': ['14 d402 00', /odd length/],
  'a bigint without digits': ['14 d401 00', /bigint is malformed/],
  'a reference forward': ['16 91 d603 00000001', /no earlier object/],
  'a reference without its flag': ['14 91 d603 00000000', /no earlier object/],
  'a reference to an instance that is being loaded': ['16 93 d40407 a3626f78 d603 00000000', /no earlier object/],
  'a tag out of place': ['14 92 00 d40403', /extension 4 .* out of place/],
  'an unknown tag': ['14 91 d40408', /tag 8/],
  'a Map with a key left over': ['14 92 d40403 00', /tag 3 with 1 items/],
  'a time between milliseconds': ['14 92 d40401 ca3fc00000', /no Date has the time 1.5/],
  'a bad pattern': ['14 94 d40402 a128 a0 00', /RegExp/],
  "msgpackr's record extension": ['14 d472 40 91a161 01', /extension 114/],
  'the timestamp extension': ['14 d6ff 00000000', /extension 255/],
}

for (const [name, [text, message]] of Object.entries(MALFORMED)) {
  test(`${name} gives DECODE`, (t) => {
    t.throws(() => loadWhole(serializer, fromHex(text)), { code: 'DECODE', message })
    t.throws(() => readInline(serializer, fromHex(text), 5, 0), { code: 'DECODE', message })
    t.deepEqual(loadWhole(serializer, fromHex('14 81 a161 9101')), { a: [1] })
  })
}

test('a body that is cut anywhere gives DECODE, though the rest lies right behind it', (t) => {
  const random = new Random(8)
  for (let run = 0; run < 40; run++) {
    const message = flatten(serializer.dump([anyValue(random, 2)]))
    for (let end = 0; end < message.length; end += 1 + (end >> 5)) {
      t.throws(() => loadWhole(serializer, message.subarray(0, end)), { code: 'DECODE' })
    }
  }
})

test('both ends allow 512 levels of every container, and no more', (t) => {
  const wrappers = [
    (v) => [v],
    (v) => ({ v }),
    (v) => new Map([[1, v]]),
    (v) => new Set([v]),
    (v) => new Point(v, 0),
    (v) => new Box(v),
  ]
  for (const wrap of wrappers) {
    let value = new Date(0)
    for (let level = 1; level < 512; level++) value = wrap(value)
    const message = flatten(serializer.dump(value))
    assertSame(loadWhole(serializer, message), value)
    const refusal = /513 levels of nesting are more than the limit of 512/
    t.true(t.throws(() => serializer.dump(wrap(value)), { code: 'ENCODE', message: refusal }).message.length < 300)
    const deeper = Buffer.concat([fromHex('14 91'), message.subarray(1)])
    t.throws(() => loadWhole(serializer, deeper), { code: 'DECODE', message: refusal })
  }
})

test('both ends refuse too many elements, and too long a bigint or pattern', (t) => {
  for (const [value, message, refusal] of [
    [
      Object.assign([], { length: 2 ** 24 + 1 }),
      repeated('14dd', '00', 2 ** 24 + 1),
      /16777217 elements|half of the heap/,
    ],
    [1n << BigInt(2 ** 23), fromHex('14 c9 00100002 01 00'), /1048577 bytes of a bigint/],
    [new RegExp('a'.repeat(65537)), fromHex(`14 94 d40402 db00010001 ${'61'.repeat(65537)} a0 00`), /65537 characters/],
  ]) {
    t.throws(() => serializer.dump(value), { code: 'ENCODE', message: refusal })
    t.throws(() => loadWhole(serializer, message), { code: 'DECODE', message: refusal })
  }
})

test('a value that shares its parts stays small', (t) => {
  let value = []
  for (let level = 0; level < 100; level++) value = [value, value]
  t.true(flatten(serializer.dump(value)).length < 1000)
})

test('no kind of message exhausts a small heap: each is refused first', async (t) => {
  const { stdout } = await node('--max-old-space-size=64', fileURLToPath(new URL('bombs.ts', import.meta.url)))
  const accepted = stdout
    .trim()
    .split('\n')
    .map((line) => Number(line.split(': ')[1]))
  t.is(accepted.length, 21)
  t.true(
    accepted.every((count) => count > 1000 && count < 2 ** 20),
    stdout,
  )
})

test('a short seeded run of the fuzzer finds nothing', (t) => {
  const { outcomes } = fuzz(target, { seed: 1, runs: SOAK ? 1_000_000 : 6000 })
  t.true(outcomes.size > 100)
})
