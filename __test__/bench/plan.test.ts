import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { plan } from '../../bench/network/conduct.ts'
import { summarize } from '../../bench/network/metrics.ts'
import { judgeTargets } from '../../bench/network/targets.ts'
import { mixSizes, SWEEP } from '../../bench/network/workloads.ts'
import { parseOptions } from '../../bench/options.ts'
import { join as joinParts, publish } from '../../bench/publish/index.ts'
import { END, readmeFigures, splice, START } from '../../bench/publish/markdown.ts'
import { createResults, loadResults, saveOverlay } from '../../bench/report/index.ts'
import { scratch } from '../support/scratch.ts'

const planned = (...args) => plan(parseOptions(args)).flat()
const names = (...args) => planned(...args).map((e) => `${e.workload.name} ${e.contender.name} ${e.runs}`)
const row = (workload, contender, samples) => ({
  section: SWEEP,
  workload,
  contender,
  status: 'ok',
  metrics: summarize(samples),
})
const rates = (...values) => values.map((rate) => ({ rate }))
const target = (rows, name) => judgeTargets(rows).find((each) => each.name.startsWith(name))

test('filters choose workloads and contenders, also outside the preset', (t) => {
  t.deepEqual(names('-w', 'size-64B', '-c', 'native,zeromq', '--runs', '2'), ['size-64B native 2', 'size-64B zeromq 2'])
  t.deepEqual(names('--quick', '-w', 'tls-*', '-c', 'node:tls'), ['tls-64B node:tls 3', 'tls-2MiB node:tls 3'])
  t.deepEqual(names('-w', 'mix'), ['mix native 1', 'mix ts 1', 'mix python 1'])
  t.true(planned('--full').every((entry) => entry.runs === 5))
})

test('a bad option is refused by name', (t) => {
  for (const [args, message] of [
    [['-w', 'size-65B'], /no workload matches "size-65B"/],
    [['-c', 'nativ'], /no contender "nativ"/],
    [['--runs', '1.5'], /--runs/],
    [['--seconds', 'x'], /--seconds/],
    [['--quick', '--full'], /choose one/],
    [['--role', 'both'], /--role/],
    [['--host', 'a b\nc'], /--host/],
    [['--against', 'bench'], /built checkout/],
    [['--node', 'no-such-node'], /--node/],
    [['--part', '3/2'], /--part/],
    [['--part', 'x'], /--part/],
    [['--fast'], /--fast/],
  ]) {
    t.throws(() => planned(...args), { message })
  }
})

test('Mix has the square root of 2^32/size messages of each size', (t) => {
  const sizes = mixSizes(2 ** 32)
  const count = (size) => sizes.filter((each) => each === size).length
  t.deepEqual([sizes.length, count(2 ** 8), count(2 ** 20), count(2 ** 30), count(2 ** 32)], [8191, 4096, 64, 2, 1])
  t.notDeepEqual(
    sizes,
    sizes.toSorted((a, b) => a - b),
  )
})

for (const args of [['--targets'], ['--published'], []]) {
  test(`${args[0] ?? 'the default run'} has every row that the twelve targets need`, (t) => {
    const sample = { rate: 1, bandwidth: 1, p50: 1, p99: 1, CPU: 1, 'CPU per message': 1 }
    const rows = planned(...args).map(({ workload, contender }) => row(workload.name, contender.name, [sample]))
    t.is(judgeTargets(rows).filter((each) => each.holds !== undefined).length, 12)
    t.true(judgeTargets([]).every((each) => each.holds === undefined))
  })
}

test('a target is a ratio of medians, in the direction of its goal', (t) => {
  const busy = (rate) => [
    row('under-way-busy', 'node:net', rates(1, 10, 11)),
    row('under-way-busy', 'native', rates(rate)),
  ]
  t.like(target(busy(9), 'under-way-busy'), { value: 0.9, holds: true })
  t.like(target(busy(8), 'under-way-busy'), { value: 0.8, holds: false })
  const trips = [
    row('paced-1000', 'native', [{ p50: 1, p99: 12 }]),
    row('paced-1000', 'node:net', [{ p50: 2, p99: 6 }]),
  ]
  t.like(target(trips, 'paced-1000: p50'), { value: 0.5, holds: true })
  t.like(target(trips, 'paced-1000: p99'), { value: 2, holds: false })
})

test('a target over many rows takes the worst, and names those that fall short', (t) => {
  const rows = [
    row('size-16B', 'native', rates(10)),
    row('size-16B', 'ts', rates(8)),
    row('paced-1000', 'native', [{ p50: 4 }]),
    row('paced-1000', 'ts', [{ p50: 2 }]),
    row('paced-1000', 'node:net', [{ p50: 1 }]),
    row('round-trip-busy', 'ts', [{ p50: 1 }]),
    row('round-trip-busy', 'node:net', [{ p50: 1 }]),
  ]
  t.like(target(rows, 'every workload'), { value: 0.5, holds: false, note: 'worst of 2; short: paced-1000 0.5×' })
  t.like(target(rows, 'paced-1000 and'), { value: 2, holds: false, note: 'worst of 2; short: paced-1000 2×' })
})

test('publishing replaces only the marked parts, and shows losses like wins', (t) => {
  const root = scratch(t)
  mkdirSync(join(root, 'docs/guide'), { recursive: true })
  const pages = [join(root, 'README.md'), join(root, 'docs/guide/performance.md')]
  for (const page of pages) writeFileSync(page, `before\n${START}\nstale\n${END}\nafter\n`)
  const rows = [
    row('size-64B', 'native', rates(1e6)),
    row('size-64B', 'node:net', rates(2e6)),
    { ...row('size-64B', 'zeromq', rates(1)), status: 'failed', metrics: {} },
    row('paced-1000', 'native', [{ p50: 1e-5 }]),
    row('paced-1000', 'node:net', [{ p50: 3e-5 }]),
    row('under-way-busy', 'zeromq', rates(2, 22, 42)),
    row('paced-1000', 'zeromq', [{ p50: 5e-5 }]),
    row('paced-1000', 'ws', [{ p50: 2e-5 }]),
    row('under-way-busy', 'native', rates(9, 11, 13)),
    row('under-way-busy', 'node:net', rates(8, 10, 12)),
  ]
  const results = { ...createResults('network', []), rows, targets: judgeTargets(rows), notes: ['a | b\n<i>'] }

  const published = () => publish(results, root).map((path) => readFileSync(path, 'utf8'))
  const [readme, page, svg] = published()
  for (const text of [readme, page]) {
    t.regex(text, /^before\n[^]*\nafter\n$/)
    t.notRegex(text, /stale|2 MiB/)
  }
  t.true(readme.includes('| 64 B, one way | 2× worse | failed (zeromq.js) |'))
  t.true(readme.includes('| 1 000 requests a second, median | 3× better | 2× better (ws) |'))
  t.true(readme.includes('100 requests under way | level | 2× worse, noisy (zeromq.js) |'))
  t.true(page.includes('| 1 000 requests a second, median | 10 µs |  | 30 µs | 20 µs (ws) |'))
  t.true(page.includes('a \\| b \\<i\\>'))
  t.regex(svg, />node:net<[^]*width="116"[^]*>net-queue<[^]*width="58"[^]*a second[^]*Busy machine/)
  t.deepEqual(published(), [readme, page, svg])

  writeFileSync(pages[1], 'no markers')
  t.throws(published, { message: /results:start/ })
})

test('the published command leaves out where the results went', (t) => {
  for (const out of [['--out', '/some/where'], ['--out=here'], ['--out', "it's a folder"]]) {
    const results = createResults('network', ['--published', ...out, '--runs', '3'])
    t.is(joinParts([results]).command, 'npm run bench -- --published --runs 3')
  }
})

test('the parts of a run have each entry once, and join to the whole', (t) => {
  const parts = ['1/3', '2/3', '3/3'].map((part) => ['--published', '--part', part])
  t.deepEqual(parts.flatMap((args) => names(...args)).sort(), names('--published').sort())
  const run = (args, rate) => ({
    ...createResults('network', args),
    rows: planned(...args).map(({ workload, contender }) => row(workload.name, contender.name, rates(rate))),
    notes: ['the same'],
  })
  const whole = joinParts([run(parts[0], 1), ...parts.map((args) => run(args, 2))])
  t.like(whole, { command: 'npm run bench -- --published', notes: ['the same'] })
  t.deepEqual(
    whole.rows.map((each) => each.metrics.rate.median),
    names('--published').map(() => 2),
  )
  t.like(
    whole.targets.find((each) => each.name.startsWith('under-way-busy')),
    { value: 1 },
  )
  t.throws(() => joinParts([whole, { ...whole, machine: {} }]), { message: /different machines/ })
})

test('results that the released version stored still open', (t) => {
  const path = '__test__/vectors/bench-results-v1.json'
  const results = joinParts([loadResults(path)])
  t.regex(readFileSync(saveOverlay([path], scratch(t)), 'utf8'), /size-64B/)
  t.regex(readmeFigures(results), /\| 64 B, one way \| ([\d.]+× \w+|level) \|/)
})

test('the README and the performance page have the markers that publishing needs', (t) => {
  for (const page of ['README.md', 'docs/guide/performance.md'])
    t.notThrows(() => splice(readFileSync(page, 'utf8'), ''))
})
