// A run as two tables: ratios for the README, and the figures for the performance page. The lines are fixed, so a loss
// shows like a win.
import type { MetricName } from '../network/metrics.ts'
import { advantage, beyondNoise, formatValue, type Metric, type Results, type Row } from '../report/index.ts'
import { describeMachine } from '../report/tables.ts'
import { LIBRARIES, PLAIN_NODE } from './names.ts'

export const START = '<!-- results:start -->'
export const END = '<!-- results:end -->'

/** Scattered samples do not make figures level that are this far apart. */
const LEVEL = 1.15

type Line = [label: string, workload: string, metric: MetricName, inReadme?: true]

const LINES: Line[] = [
  ['64 B, one way', 'size-64B', 'rate', true],
  ['1 KiB, one way', 'size-1KiB', 'rate'],
  ['16 KiB, one way', 'size-16KiB', 'rate', true],
  ['2 MiB, one way', 'size-2MiB', 'bandwidth', true],
  ['The same, beside a heap of objects', 'heap-2MiB', 'bandwidth', true],
  ['2 MiB with TLS', 'tls-2MiB', 'bandwidth'],
  ['Small objects', 'objects', 'rate'],
  ['64 B from 1 000 clients', 'clients-1000', 'rate'],
  ['Round trip back to back, median', 'round-trip', 'p50', true],
  ['1 000 requests a second, median', 'paced-1000', 'p50', true],
  ['The same, p99', 'paced-1000', 'p99', true],
  ['The same, CPU for each', 'paced-1000', 'CPU per message', true],
  ['20 requests a second, median', 'paced-20', 'p50'],
  ['Busy machine: round trip, median', 'round-trip-busy', 'p50', true],
  ['The same, p99', 'round-trip-busy', 'p99', true],
  ['Busy machine: 100 requests under way', 'under-way-busy', 'rate', true],
  ['100 calls under way', 'calls', 'rate', true],
  ['1 000 calls a second, median', 'calls-paced', 'p50', true],
  ['A call beside a bulk transfer, p99', 'calls-beside-bulk', 'p99'],
  ['Topics, ten subscribers', 'topics', 'rate'],
  ['A byte stream', 'byte-stream', 'bandwidth'],
  ['One host: 64 B, one way', 'ipc-64B', 'rate'],
  ['One host: 2 MiB, one way', 'ipc-2MiB', 'bandwidth', true],
  ['One host: round trip, median', 'ipc-round-trip', 'p50', true],
  ['One host: 1 000 requests a second, median', 'ipc-paced', 'p50'],
  ['An idle connection, share of a core', 'idle-cpu', 'CPU'],
]

/** One contender's figure on a line. A contender that failed or was absent has none. */
interface Figure {
  row: Row
  metric?: Metric
}

function escape(text: string): string {
  return text.replace(/\s+/g, ' ').replace(/[\\`*_[\]<>|&~]/g, '\\$&')
}

function figuresOf(rows: Row[], [, workload, name]: Line) {
  const figures = rows
    .filter((row) => row.workload === workload)
    .map((row): Figure => ({ row, metric: row.metrics[name] }))
  const first = (names: string[]): Figure | undefined =>
    names.flatMap((contender) => figures.filter(({ row }) => row.contender === contender))[0]
  const libraries = figures.filter(({ row }) => Object.hasOwn(LIBRARIES, row.contender))
  const [fastest = libraries.at(0)] = libraries
    .filter(({ metric }) => metric)
    .sort((a, b) => 1 - advantage(a.metric!, b.metric!))
  return {
    ours: first(['native-shm', 'native']),
    ts: first(['ts-ipc', 'ts']),
    node: first(PLAIN_NODE),
    library: fastest,
  }
}

function value(figure?: Figure): string {
  if (figure?.metric) return formatValue(figure.metric.median, figure.metric.unit)
  return figure && figure.row.status !== 'ok' ? figure.row.status : ''
}

function verdict(ours?: Figure, theirs?: Figure): string {
  if (!theirs?.metric || !ours?.metric) return value(theirs?.metric ? ours : theirs)
  const lead = advantage(ours.metric, theirs.metric)
  const times = (ratio: number): string => `${Number(ratio.toPrecision(ratio < 1.1 ? 3 : 2))}×`
  const text = lead >= 1 ? `${times(lead)} better` : `${times(1 / lead)} worse`
  if (beyondNoise(ours.metric, theirs.metric)) return text
  return Math.max(lead, 1 / lead) < LEVEL ? 'level' : `${text}, noisy`
}

function named(text: string, library?: Figure): string {
  return library ? `${text} (${LIBRARIES[library.row.contender]})` : ''
}

/** Leaves out the lines whose workloads are not in the run. */
function table(
  rows: Row[],
  lines: Line[],
  head: string[],
  cells: (figures: ReturnType<typeof figuresOf>) => string[],
): string {
  const body = lines
    .filter(([, workload]) => rows.some((row) => row.workload === workload))
    .map((line) => [line[0], ...cells(figuresOf(rows, line))])
  return [head, head.map(() => '---'), ...body].map((row) => `| ${row.join(' | ')} |`).join('\n')
}

export function readmeFigures({ rows }: Results): string {
  const head = ['Two processes', 'Against `node:net`', 'Against the fastest library measured']
  const lines = LINES.filter(([, , , inReadme]) => inReadme)
  return table(rows, lines, head, ({ ours, node, library }) => [
    verdict(ours, node),
    named(verdict(ours, library), library),
  ])
}

export function pageFigures({ command, started, machine, rows, notes }: Results): string {
  const head = ['Two processes', 'net-queue', '`ts` engine', '`node:net`', 'Fastest library measured']
  return [
    table(rows, LINES, head, ({ ours, ts, node, library }) => [
      ...[ours, ts, node].map(value),
      named(value(library), library),
    ]),
    '',
    `Measured on ${started.slice(0, 10)} with \`${command.replace(/[`\s]+/g, ' ')}\`.`,
    `Machine: ${escape(describeMachine(machine))}.`,
    ...notes.map(escape),
  ].join('\n')
}

/** Replaces what stands between the markers. */
export function splice(page: string, text: string): string {
  const [start, end] = [page.indexOf(START), page.indexOf(END)]
  if (start < 0 || end < start) throw new Error(`the page needs the line ${START} and, after it, the line ${END}`)
  const ignored = `<!-- prettier-ignore-start -->\n\n${text}\n\n<!-- prettier-ignore-end -->`
  return `${page.slice(0, start)}${START}\n${ignored}\n${page.slice(end)}`
}
