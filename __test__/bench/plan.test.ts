import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { plan } from '../../bench/network/conduct.ts'
import { summarize } from '../../bench/network/metrics.ts'
import { judgeTargets } from '../../bench/network/targets.ts'
import { mixSizes, SWEEP } from '../../bench/network/workloads.ts'
import { parseOptions } from '../../bench/options.ts'
import { publish } from '../../bench/publish/index.ts'
import { END, START } from '../../bench/publish/markdown.ts'
import { createResults } from '../../bench/report/index.ts'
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
  t.deepEqual(names('-w', 'mix'), ['mix native 1', 'mix python 1'])
  t.true([...planned('--targets'), ...planned('--full')].every((entry) => entry.runs === 5))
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

test('--targets runs every row that a target needs', (t) => {
  const sample = { rate: 1, bandwidth: 1, p50: 1, p99: 1, time: 1, CPU: 1, 'peak RSS': 1, 'server RSS per peer': 1 }
  const rows = planned('--targets').map(({ workload, contender }) => row(workload.name, contender.name, [sample]))
  const targets = judgeTargets([...rows, row('idle-node', 'node', [sample])])
  t.true(targets.length > 30)
  t.deepEqual(
    targets.filter((each) => each.holds === undefined),
    [],
  )
  t.true(judgeTargets([]).every((each) => each.holds === undefined))
})

test('a target is a ratio of medians, in the direction of its goal', (t) => {
  const net = row('size-64B', 'node:net', rates(1, 10, 11))
  t.like(target([net, row('size-64B', 'native', rates(20))], 'size-64B: rate, native'), { value: 2, holds: true })
  t.like(target([net, row('size-64B', 'native', rates(19))], 'size-64B: rate, native'), { value: 1.9, holds: false })
  const trips = [row('round-trip', 'native', [{ p50: 1, p99: 9 }]), row('round-trip', 'node:net', [{ p50: 2, p99: 6 }])]
  t.like(target(trips, 'round-trip: p50'), { value: 0.5, holds: true })
  t.like(target(trips, 'round-trip: p99'), { value: 1.5, holds: false })
})

test('a target over many rows names those that fall short or drown in noise', (t) => {
  const rows = [
    row('size-16B', 'native', rates(9, 11, 13)),
    row('size-16B', 'ts', rates(8, 10, 12)),
    row('size-1KiB', 'native', rates(10)),
    row('size-1KiB', 'ws', rates(20)),
    row('size-1KiB', 'zeromq', rates(5)),
    row('size-1KiB', 'iperf3', rates(100)),
  ]
  t.like(target(rows, 'every size'), { value: 0.5, holds: false, note: 'worst of 2; short: size-1KiB (ws) 0.5×' })
  t.like(target(rows, 'every workload: native'), {
    holds: false,
    note: 'worst of 1; short: size-16B (ts) 1.1× (noise)',
  })
})

test('publishing replaces only the marked part, and shows the rows that we lose', (t) => {
  const directory = scratch(t)
  const [run, page] = [join(directory, 'run.json'), join(directory, 'performance.md')]
  const rows = [row('size-64B', 'native', rates(1e6)), row('size-64B', 'node:net', rates(2e6))]
  rows.push({ ...rows[0], contender: 'ws', status: 'failed', note: 'a | b\n<i>', metrics: {} })
  writeFileSync(run, JSON.stringify({ ...createResults('network', []), rows, targets: judgeTargets(rows) }))
  writeFileSync(page, `before\n${START}\nstale\n${END}\nafter\n`)

  const [text, svg] = publish(run, directory).map((path) => readFileSync(path, 'utf8'))
  t.regex(text, /^before\n[^]*\nafter\n$/)
  t.notRegex(text, /stale/)
  t.true(text.includes('| size-64B: rate, native / node:net | ≥ 2× | 0.5× | NO |'))
  t.true(text.includes('| ws |  | failed: a \\| b \\<i\\> |'))
  t.regex(svg, />node:net<[^]*width="116"[^]*>net-queue<[^]*width="58"/)
  t.is(readFileSync(publish(run, directory)[0], 'utf8'), text)

  writeFileSync(page, 'no markers')
  t.throws(() => publish(run, directory), { message: /results:start/ })
})
