import test from 'ava'
import { Encoder } from '../../ts/wire/encoder.ts'
import { fuzz } from '../fuzz/driver.ts'
import { frames } from '../fuzz/frames.ts'
import { fuzzSession } from '../fuzz/session.ts'
import { fromHex, vectors } from './frames.ts'
import { traceTs } from './trace.ts'

for (const [name, input, ...expected] of vectors('frames-v1.txt')) {
  test(`the shared vector decodes however it is cut: ${name}`, (t) => {
    for (const step of [1, 3, 8, 25, 4096, 1 << 20]) {
      for (const inPlace of [false, true]) t.deepEqual(traceTs(fromHex(input), step, inPlace), expected)
    }
  })
}

test('short parts are merged and long ones stay in place', (t) => {
  const long = new Uint8Array(1000)
  const encoder = new Encoder(1000)
  encoder.add(4, [Buffer.from('ab')])
  encoder.add(0, [long, Buffer.from('c')])
  const chunks = encoder.take()
  t.deepEqual(
    chunks.map((chunk) => Buffer.from(chunk)),
    [fromHex('0400000000000002 6162 00000000000003e9'), Buffer.from(long), Buffer.from('c')],
  )
  t.is(chunks[1], long)
})

test('the two frame decoders agree on random input', (t) => {
  t.true(fuzz(frames, { seed: 1, runs: 20_000 }).outcomes.size > 15)
})

test('a server withstands mutated conversations', async (t) => {
  t.true((await fuzzSession(1, 0, 5000)).outcomes.size > 15)
})
