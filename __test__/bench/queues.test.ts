import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import test from 'ava'
import { toCsv } from '../../bench/queues/csv.ts'
import { targets } from '../../bench/queues/targets.ts'
import { createResults, loadResults, metric, saveOverlay, type Row } from '../../bench/report/index.ts'
import { browserTest, openReport } from '../support/browser.ts'
import { scratch } from '../support/scratch.ts'

/** Runs `npm run bench -- queues` on a debug build, which compiles sooner. */
function lab(...argv: string[]) {
  const env = { ...process.env, QUEUE_LAB_PROFILE: 'dev' }
  return promisify(execFile)(process.execPath, ['--import=tsx', 'bench/main.ts', 'queues', ...argv], { env })
}

function row(kind: string, contender: string, value: number, params = {}): Row {
  const metrics = { figure: metric('orders/s', 'higher', [value]) }
  return { section: 'S', workload: 'w', contender, status: 'ok', params: { test: kind, ...params }, metrics }
}

browserTest('one command writes JSON, CSV and a report whose plots render, and runs can be overlaid', async (t) => {
  t.timeout(900_000, 'the lab has to be compiled first')
  const directory = scratch(t)
  const run = async (...argv: string[]) => {
    const { stdout } = await lab('--orders=4000', '--rounds=2', '--out', directory, ...argv)
    return /^Run (\S+)$/m.exec(stdout)![1]
  }
  const id = await run()
  const { rows, notes, charts } = loadResults(id, directory)
  const sections = new Set(rows.map(({ section }) => section))
  for (const section of ['Throughput', 'Latency', 'Order', 'Exchange', 'QSBR']) t.true(sections.has(section), section)
  t.not(
    sections.has('Hardware counters'),
    notes.some((note) => note.startsWith('Hardware counters are unavailable')),
  )
  t.regex(notes.join('\n'), /Reading the clock costs \d+ ns/)
  t.regex(
    readFileSync(join(directory, `${id}.csv`), 'utf8'),
    /,Order,"sequence, 1x1.*",spsc,ok,in order,inversions,,0,/,
  )

  const other = await run('--scenario=order,exchange', '--queues=shuffled', '--seed=2')
  for (const path of [join(directory, `${id}.html`), saveOverlay([id, other], directory)]) {
    const { page, problems, plots } = await openReport(t, path)
    t.deepEqual(problems, [])
    const drawn = plots.filter(({ kind }) => kind !== 'bars')
    t.is(drawn.length, charts.length)
    t.deepEqual(new Set(drawn.map(({ kind }) => kind)), new Set(['lines', 'scatter', 'candles']))
    for (const { kind, coloured } of drawn) t.true(coloured > 100, `a plot of ${kind} has ${coloured} coloured pixels`)
    t.regex(await page.innerText('body'), /REORDERS a producer's own orders[^]*DIFFERENT trades/)
  }

  const refused = await lab('--queues=spsc', '--threads=2', `--out=${directory}`).catch((error) => error)
  t.is(refused.code, 2)
  t.regex(refused.stderr, /spsc takes one producer and one consumer/)
})

test('--out without a directory is refused', async (t) => {
  await t.throwsAsync(lab('--out'), { message: /--out needs a directory/ })
})

test('targets compare figures of the same threads, and say what is missing', (t) => {
  const [pair, crowd] = [{ threads: '1x1' }, { threads: '2x2', oversubscribed: true }]
  const found = targets([
    row('items', 'spsc', 30, pair),
    row('items', 'rtrb', 20, pair),
    row('batches', 'spsc', 50, pair),
    row('batches', 'rtrb', 1, pair),
    row('items', 'mpmc', 8, pair),
    row('items', 'mpmc', 6, crowd),
    row('items', 'array-queue', 3, crowd),
    row('report', 'qsbr', 6),
    row('report', 'dpdk', 5),
  ])
  t.deepEqual(
    found.map(({ value, holds, note }) => [value, holds, note]),
    [
      [1.5, true, undefined],
      [2.5, false, undefined],
      [undefined, undefined, 'array-queue has no figure in this run'],
      [2, true, 'more threads than cores'],
      [1.2, false, undefined],
    ],
  )
})

test('the CSV quotes text and keeps rows that have no figures', (t) => {
  const failed: Row = { ...row('items', 'b', 0), status: 'failed', note: 'said "no",\ntwice', metrics: {} }
  const csv = toCsv({ ...createResults('queues', []), id: 'r', rows: [row('items', 'a', 7), failed] })
  t.deepEqual(csv.split('\r\n').slice(1), [
    'r,S,w,a,ok,,figure,orders/s,7,0,7',
    'r,S,w,b,failed,"said ""no"",\ntwice",,,,,',
    '',
  ])
})
