// Both frame decoders on the same input: neither may fail, and they must agree.
import assert from 'node:assert/strict'
import { fromHex, vectors, word } from '../wire/frames.ts'
import { traceRust, traceTs } from '../wire/trace.ts'
import { main, type Target } from './driver.ts'

export const frames: Target = {
  name: 'frames',
  maxLength: 90_000,
  seeds: () => vectors('frames-v1.txt').map(([, input]) => fromHex(input)),
  tokens: [0, 1, 4, 5].flatMap((kind) =>
    [0, 1, 16, 17, 32_767, 32_768, 40_000, 2 ** 53].map((size) => word(kind, size)),
  ),
  run(input, random) {
    const step = () => 1 + random.int(random.pick(input.length > 2000 ? [500, 50_000] : [3, 40, 2000]))
    const lines = traceTs(input, step(), random.int(2) === 0)
    assert.deepEqual(traceRust(input, step()), lines)
    return lines
      .slice(-3)
      .map((line) => line.replace(/^5 /, 'chunk').replace(/:\w+|\d+/g, ''))
      .join()
  },
}

main(import.meta.url, frames)
