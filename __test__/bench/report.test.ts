import { readFileSync } from 'node:fs'
import test from 'ava'
import * as report from '../../bench/report/index.ts'
import { browserTest, openReport } from '../support/browser.ts'
import { scratch } from '../support/scratch.ts'

const { metric, formatValue } = report
const MARKUP = '</script><img src=x onerror="document.title=1"> & <!--'

function sample(name = 'first') {
  const results = report.createResults('network', [name])
  const row = (contender, samples) => ({
    section: name,
    workload: name,
    contender,
    status: 'ok',
    metrics: { rate: metric('msg/s', 'higher', samples) },
  })
  const chart = (kind, log, point) => ({
    kind,
    section: name,
    title: `${kind} ${name}`,
    x: { label: name, log, unit: 'B' },
    y: { label: name, log, unit: 's' },
    series: [name, 'other'].map((series, s) => ({
      name: series,
      points: Array.from({ length: 20 }, (_, i) => point(i, i * i * (s + 1))),
    })),
  })
  results.rows.push(row(name, [9e6, 1e7, 1.2e7]), row('other', [5e4, 6e4, 7e4]))
  results.rows.push({ ...row('missing', [1]), status: 'absent', note: name, metrics: {} })
  results.targets.push({ name, goal: '≥ 2×', value: 166, unit: '×', holds: true })
  results.notes.push(name)
  results.charts.push(
    chart('lines', true, (x, y) => [2 ** x, y / 1e6]),
    chart('steps', false, (x, y) => [x, y]),
    chart('scatter', false, (x, y) => [x % 5, y]),
    chart('candles', false, (x, y) => [x, y, y + 90, y - 90, y + (x % 2 ? 50 : -50)]),
  )
  return results
}

test('quantiles interpolate between neighbours', (t) => {
  t.deepEqual(
    [0, 0.25, 0.5, 1].map((q) => report.quantile([10, 20, 30, 40], q)),
    [10, 17.5, 25, 40],
  )
  t.throws(() => report.quantile([], 0.5), { message: /no samples/ })
})

test('median and spread sort by value and ignore an outlier', (t) => {
  t.like(metric('s', 'lower', [100, 9, 10, 11, 8]), { median: 10, spread: 0.1, samples: [100, 9, 10, 11, 8] })
  t.like(metric('s', 'lower', [0, 0]), { median: 0, spread: 0 })
  t.throws(() => metric('s', 'lower', [1, NaN]), { message: /finite/ })
})

test('a comparison follows the direction of the metric and knows noise', (t) => {
  t.is(report.advantage(metric('s', 'lower', [1]), metric('s', 'lower', [4])), 4)
  t.is(report.advantage(metric('msg/s', 'higher', [1]), metric('msg/s', 'higher', [4])), 0.25)
  const noisy = metric('s', 'lower', [8, 10, 12])
  t.false(report.beyondNoise(noisy, metric('s', 'lower', [9, 11, 13])))
  t.true(report.beyondNoise(noisy, metric('s', 'lower', [11, 13, 15])))
})

test('values get the prefix that suits their unit', (t) => {
  for (const [value, unit, text] of [
    [2 ** 21, 'B', '2 MiB'],
    [1000, 'B', '1000 B'],
    [-2048, 'B', '-2 KiB'],
    [21.44e-6, 's', '21.4 µs'],
    [0.001, 's', '1 ms'],
    [0, 's', '0 s'],
    [999_900, 'msg/s', '1 M msg/s'],
    [12, 'msg/s', '12 msg/s'],
    [1.85e10, 'bit/s', '18.5 Gbit/s'],
    [1.254, '×', '1.25×'],
    [12345, 'ns', '12345 ns'],
  ]) {
    t.is(formatValue(value, unit), text)
  }
})

test('results come back as they were saved, by ID or by path', (t) => {
  const directory = scratch(t)
  const results = sample()
  const { json } = report.saveResults(results, directory)
  t.deepEqual(report.loadResults(results.id, directory), results)
  t.deepEqual(report.loadResults(json), results)
  t.like(JSON.parse(readFileSync(json, 'utf8')), {
    format: 'net-queue-bench',
    version: 1,
    command: 'npm run bench -- first',
  })
  t.throws(() => report.loadResults('nothing', directory), { message: /no run "nothing"/ })
  t.throws(() => report.saveResults({ ...results, id: '../up' }, directory), { message: /run ID/ })
})

test('other JSON and later versions are refused by name', (t) => {
  const changed = (change) => () => report.parseResults(JSON.stringify({ ...sample(), ...change }))
  t.throws(() => report.parseResults('null'), { message: /not a results file/ })
  t.throws(changed({ version: 2 }), { message: /version 2/ })
  t.throws(changed({ rows: 1 }), { message: /"rows"/ })
  t.notThrows(changed({ added: 'later' }))
})

browserTest('overlaid runs draw every kind of plot offline, and their text stays text', async (t) => {
  const directory = scratch(t)
  const runs = [sample(MARKUP), sample(MARKUP)].map((run, i) => ({ ...run, id: `run-${i}` }))
  for (const run of runs) report.saveResults(run, directory)
  const { page, problems, plots } = await openReport(t, report.saveOverlay(['run-0', 'run-1'], directory))
  t.deepEqual(problems, [])
  t.deepEqual(
    plots.map((plot) => plot.kind),
    ['lines', 'steps', 'scatter', 'candles', 'bars'],
  )
  for (const { kind, coloured } of plots) t.true(coloured > 100, `${kind} has ${coloured} coloured pixels`)
  t.is(await page.locator('img').count(), 0)
  t.is(await page.locator('section h2').textContent(), MARKUP)
  t.true((await page.locator('.u-label').allTextContents()).includes(`${MARKUP} (run-1)`))
  t.true((await page.locator('td').allTextContents()).includes(`absent: ${MARKUP}`))
})
