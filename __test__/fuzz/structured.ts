// Usage: node --import=tsx __test__/fuzz/structured.ts SECONDS [SEED]

import assert from 'node:assert/strict'
import { NetQueueError } from '../../ts/base/errors.ts'
import { structured } from '../../ts/serializers/structured/index.ts'
import { flatten, fromHex, loadPieces, loadWhole, readInline } from '../serializers/paths.ts'
import { assertSame } from '../serializers/same.ts'
import { anyValue, CLASSES, plainValue } from '../serializers/values.ts'
import { main, type Target } from './driver.ts'

const open = structured({ classes: CLASSES })
const jsonOnly = structured({ classes: CLASSES, restrict: [] })
const TOKENS = `91 81a0 dcffff ddffffffff df7fffffff dbffffffff c9ffffffff05 ca7fc00001 d40000 d50200d8 d50101ff d472
  d60300000000 d60300000001 d7060b00000000000400 a95f5f70726f746f5f5f a5737461636b a431303030 a3626f78 a54572726f72
  a3eda080 91d40400 92d40401 94d40402 93d40403 92d40404 92d40405 92d40406 93d40407 91d40408`.split(/\s+/)
const PROTOTYPE_KEYS = Reflect.ownKeys(Object.prototype).length

/** The value, or the reason for a refusal. Any failure that the decoder did not mean is a finding. */
function attempt(decode: () => unknown): { value?: unknown; refusal?: string } {
  try {
    return { value: decode() }
  } catch (error) {
    const meant = error instanceof NetQueueError && error.code === 'DECODE' && error.cause?.constructor === Error
    if (!meant || error.message.length > 600) throw error
    return { refusal: error.message.replace(/".*"/s, '').replace(/-?\d[\d.e+-]*/g, 'N') }
  }
}

function assertJsonTree(value: unknown, met = new Set()): void {
  if (value === null || ['string', 'number', 'boolean'].includes(typeof value)) return
  assert.ok([Object.prototype, Array.prototype, null].includes(Object.getPrototypeOf(value)) && !met.has(value))
  met.add(value)
  for (const inner of Object.values(value as object)) assertJsonTree(inner, met)
}

export const target: Target = {
  name: 'structured',
  seeds: (random) =>
    Array.from({ length: 400 }, (_, index) =>
      flatten(open.dump((index % 4 === 0 ? plainValue : anyValue)(random, random.int(4)))),
    ).filter((message) => message.length <= 4096),
  tokens: TOKENS.map(fromHex),
  run(input, random) {
    const original = input.slice()
    const whole = attempt(() => loadWhole(open, input))
    // Neither the bytes around a message nor the way that it was cut may make a difference.
    const inline = attempt(() => readInline(open, input, random.int(8), random.pick([0, 4, 0xa1, 0xd4])))
    const pieces = attempt(() => loadPieces(open, input, random))
    for (const other of [inline, pieces]) {
      assert.equal(other.refusal === undefined, whole.refusal === undefined)
      assertSame(other.value, whole.value)
    }
    const restricted = attempt(() => loadWhole(jsonOnly, input))
    if (restricted.refusal === undefined) assertJsonTree(restricted.value)
    if (whole.refusal === undefined) assertSame(loadWhole(open, flatten(open.dump(whole.value))), whole.value)
    assert.equal(Buffer.compare(input, original), 0)
    assert.equal(Reflect.ownKeys(Object.prototype).length, PROTOTYPE_KEYS)
    // Accepted inputs of new shapes and sizes are kept too, so that mutations pile up.
    return whole.refusal ?? `${input[0]} ${input[1] >> 2} ${input[4] & 7} ${Math.clz32(input.length)}`
  },
}

main(import.meta.url, target)
