// Times one small object through structured, msgpackr and JSON. It is a measurement, not a test.
// Usage: node --import=tsx __test__/serializers/speed.ts

import { Packr } from 'msgpackr'
import { structured } from '../../ts/serializers/structured/index.ts'
import { inlineOf } from './paths.ts'

const ROUNDS = 21
const CALLS = 50_000

const value = { id: 12345, type: 'trade', symbol: 'ACME', price: 101.25, quantity: 300, tags: ['a', 'b'] }
const inline = inlineOf(structured())
const slab = new Uint8Array(65536)
const { buffer } = slab
const end = inline.write(value, slab, 0, slab.length) as number
const packr = new Packr({ useRecords: false })
const packed = Buffer.from(packr.pack(value))
const text = JSON.stringify(value)

const contenders = Object.entries<() => unknown>({
  'structured, write': () => inline.write(value, slab, 0, slab.length),
  'structured, read': () => inline.read(slab, 0, end, buffer, 0),
  'msgpackr, write': () => packr.pack(value),
  'msgpackr, read': () => packr.unpack(packed),
  'JSON.stringify': () => JSON.stringify(value),
  'JSON.parse': () => JSON.parse(text),
}).map(([name, call]) => ({ name, call, times: [] as number[], result: call() }))

for (let round = 0; round < ROUNDS; round++) {
  for (const contender of contenders) {
    const started = performance.now()
    for (let i = 0; i < CALLS; i++) contender.result = contender.call()
    contender.times.push(((performance.now() - started) * 1e6) / CALLS)
  }
}
for (const { name, times } of contenders) {
  console.log(`${name}: ${Math.round(times.toSorted((a, b) => a - b)[ROUNDS >> 1])} ns`)
}
