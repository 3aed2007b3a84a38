import { execFileSync } from 'node:child_process'
import test from 'ava'
import { runtimeTest } from '../support/runtimes.ts'

const PRELUDE = `
  import { setTimeout as sleep } from 'node:timers/promises'
  import { cachedDataVersionTag, GCProfiler } from 'node:v8'
  import { runInNewContext } from 'node:vm'
  import { countBlock } from '${new URL('../../dist/base/collector.js', import.meta.url)}'
  const profiler = new GCProfiler()
  const collections = () => profiler.stop().statistics.map(({ gcType }) => gcType)
`

function run(node: string, flags: string[], program: string) {
  return JSON.parse(
    execFileSync(node, [...flags, '--input-type=module', '--eval', PRELUDE + program], { encoding: 'utf8' }),
  )
}

test('prompting the collector collects the young generation, and exposes no gc function', (t) => {
  const program = `
    countBlock(2 ** 30)
    profiler.start()
    for (let count = 0; count < 4; count++) countBlock(2 ** 30)
    console.log(JSON.stringify([collections().join(), typeof gc, runInNewContext('typeof gc')]))`
  t.deepEqual(run(process.execPath, [], program), ['Scavenge,Scavenge,Scavenge,Scavenge', 'undefined', 'undefined'])
})

runtimeTest('node22', 'a stream of blocks beside a small heap does not have all of it collected', (t, [node]) => {
  const program = `
    globalThis.kept = Array.from({ length: 100_000 }, (_, index) => ({ index, list: [index] }))
    gc()
    gc()
    profiler.start()
    for (let count = 0; count < 200; count++) {
      globalThis.block = Buffer.allocUnsafeSlow(2 ** 23)
      countBlock(2 ** 23)
      await sleep(2)
    }
    console.log(collections().filter((type) => type === 'MarkSweepCompact').length)`
  const full = run(node, ['--expose-gc'], program)
  t.true(full < 10, `${full} full collections in 50 intervals`)
})

runtimeTest('node22', "V8's growth flag is set only during a stream, and only where that is harmless", (t, [node]) => {
  // The tag is a hash of the flags.
  const program = (before: string) => `
    ${before}
    const tag = cachedDataVersionTag()
    const streams = []
    for (const _ of ['first', 'again']) {
      countBlock(2 ** 30)
      const during = cachedDataVersionTag() !== tag
      if (during) await sleep(1100)
      streams.push([during, cachedDataVersionTag() !== tag])
    }
    console.log(JSON.stringify(streams.flat()))`
  const never = [false, false, false, false]
  t.deepEqual(run(node, [], program('')), [true, false, true, false])
  t.deepEqual(run(node, ['--heap-growing-percent=20'], program('')), never)
  t.deepEqual(run(node, [], program('globalThis.kept = Buffer.alloc(320 * 2 ** 20, 1)')), never)
})
