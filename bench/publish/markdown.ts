// A run as the table of the README and of the performance page. The lines are fixed, so a loss shows like a win.
import type { MetricName } from '../network/metrics.ts'
import { advantage, beyondNoise, formatValue, type Metric, type Results, type Row } from '../report/index.ts'
import { describeMachine } from '../report/tables.ts'

export const START = '<!-- results:start -->'
export const END = '<!-- results:end -->'

type Line = [label: string, workload: string, metric: MetricName]

const README_LINES: Line[] = [
  ['64 B, one way', 'size-64B', 'rate'],
  ['2 MiB, one way', 'size-2MiB', 'bandwidth'],
  ['Round trip back to back, median', 'round-trip', 'p50'],
  ['1 000 requests a second, median', 'paced-1000', 'p50'],
  ['1 000 requests a second, p99', 'paced-1000', 'p99'],
  ['1 000 requests a second, CPU for each', 'paced-1000', 'CPU per message'],
  ['Busy machine: round trip, median', 'round-trip-busy', 'p50'],
  ['Busy machine: round trip, p99', 'round-trip-busy', 'p99'],
  ['Busy machine: 100 requests under way', 'under-way-busy', 'rate'],
]
const FURTHER_LINES: Line[] = [
  ['1 KiB, one way', 'size-1KiB', 'rate'],
  ['16 KiB, one way', 'size-16KiB', 'rate'],
  ['Small objects', 'objects', 'rate'],
  ['64 B, answered every 1 000', 'stream', 'rate'],
  ['64 B from 1 000 clients', 'clients-1000', 'rate'],
  ['20 requests a second, median', 'paced-20', 'p50'],
  ['TLS: 2 MiB, one way', 'tls-2MiB', 'bandwidth'],
  ['TLS: 1 000 requests a second, median', 'paced-tls', 'p50'],
]
const HEADINGS = { native: 'net-queue', ts: '`ts` engine', 'node:net': '`node:net`', zeromq: 'zeromq.js' }
type Column = keyof typeof HEADINGS

function escape(text: string): string {
  return text.replace(/\s+/g, ' ').replace(/[\\`*_[\]<>|&~]/g, '\\$&')
}

function verdict(ours?: Metric, theirs?: Metric): string {
  if (!ours || !theirs) return ''
  if (!beyondNoise(ours, theirs)) return 'level'
  const lead = advantage(ours, theirs)
  return lead >= 1 ? `${formatValue(lead, '×')} better` : `${formatValue(1 / lead, '×')} worse`
}

/** Leaves out the lines whose workloads are not in the run. */
function table(rows: Row[], lines: Line[], columns: Column[]): string {
  const body = lines.flatMap(([label, workload, name]) => {
    const own = rows.filter((row) => row.workload === workload)
    const find = (column: Column): Row | undefined =>
      own.find(({ contender }) => (contender === 'node:tls' ? 'node:net' : contender) === column)
    const cells = columns.map(find).map((row) => {
      const metric = row?.metrics[name]
      return metric ? formatValue(metric.median, metric.unit) : row && row.status !== 'ok' ? row.status : ''
    })
    const outcome = verdict(find('native')?.metrics[name], find('node:net')?.metrics[name])
    return own.length > 0 ? [[label, ...cells, outcome]] : []
  })
  const head = ['Two processes, loopback', ...columns.map((column) => HEADINGS[column]), 'Against `node:net`']
  return [head, head.map(() => '---'), ...body].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

export function readmeFigures({ rows }: Results): string {
  return table(rows, README_LINES, ['native', 'node:net', 'zeromq'])
}

export function pageFigures({ command, started, machine, rows, targets, notes }: Results): string {
  const judged = targets.filter((target) => target.holds !== undefined)
  const missed = judged
    .filter((target) => !target.holds)
    .map(({ name, value = NaN, unit, goal }) => `- ${escape(`${name}: ${formatValue(value, unit)}, goal ${goal}`)}`)
  const count = `${judged.length - missed.length} of ${judged.length} targets hold.`
  return [
    table(rows, [...README_LINES, ...FURTHER_LINES], ['native', 'ts', 'node:net', 'zeromq']),
    [
      `Measured on ${started.slice(0, 10)} with \`${command.replace(/[`\s]+/g, ' ')}\`.`,
      `Machine: ${escape(describeMachine(machine))}.`,
      ...notes.map(escape),
    ].join('\n'),
    ...(missed.length > 0 ? [`${count} Missed:`, missed.join('\n')] : [count]),
  ].join('\n\n')
}

/** Replaces what stands between the markers. */
export function splice(page: string, text: string): string {
  const [start, end] = [page.indexOf(START), page.indexOf(END)]
  if (start < 0 || end < start) throw new Error(`the page needs the line ${START} and, after it, the line ${END}`)
  const ignored = `<!-- prettier-ignore-start -->\n\n${text}\n\n<!-- prettier-ignore-end -->`
  return `${page.slice(0, start)}${START}\n${ignored}\n${page.slice(end)}`
}
