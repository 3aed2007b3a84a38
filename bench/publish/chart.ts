// The README's chart: a panel of bars for each headline workload.
import { escapeHtml } from '../report/html.ts'
import { formatValue, headline, type Metric, type Row } from '../report/index.ts'
import { LIBRARIES, OURS, PLAIN_NODE } from './names.ts'

const PANELS = {
  'size-64B': '64 B messages, one way',
  'size-2MiB': '2 MiB messages, one way',
  'round-trip': 'Round trip, median (shorter is better)',
  'paced-1000': '1 000 requests a second, median (shorter)',
  'round-trip-busy': 'Busy machine: round trip, median (shorter)',
  'under-way-busy': 'Busy machine: 100 requests under way',
  calls: '100 calls under way',
  'ipc-2MiB': 'One host: 2 MiB messages',
  'ipc-round-trip': 'One host: round trip, median (shorter)',
}
const LABELS: Record<string, string> = {
  ...OURS,
  ...LIBRARIES,
  ...Object.fromEntries(PLAIN_NODE.map((name) => [name, 'node:net'])),
}
const COLUMNS = 3
const [PANEL, LABEL, BAR, LINE, TOP] = [310, 108, 116, 22, 40]

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${x}" y="${y}"${attributes}>${escapeHtml(content)}</text>`
}

function panel(title: string, bars: { name: string; metric: Metric }[], left: number): string[] {
  const longest = Math.max(...bars.map(({ metric }) => metric.median))
  const labels: Record<string, string> = bars.some(({ name }) => name === 'native-shm')
    ? { ...LABELS, native: 'net-queue (TCP)' }
    : LABELS
  const sign = bars[0].metric.better === 'higher' ? -1 : 1
  const lines = bars
    .toSorted((a, b) => sign * (a.metric.median - b.metric.median))
    .flatMap(({ name, metric }, index) => {
      const y = TOP + index * LINE
      const width = Math.max(1, Math.round((BAR * metric.median) / longest))
      const fill = name in OURS ? '#0072b2' : '#9aa4af'
      return [
        text(left + LABEL - 6, y + 12, labels[name], ' text-anchor="end"'),
        `<rect x="${left + LABEL}" y="${y}" width="${width}" height="15" fill="${fill}"/>`,
        text(left + LABEL + width + 5, y + 12, formatValue(metric.median, metric.unit)),
      ]
    })
  return [text(left + 6, 24, title, ' font-weight="bold"'), ...lines]
}

export function chart(rows: Row[]): string {
  const panels = Object.entries(PANELS)
    .map(([workload, title]) => {
      const own = rows.filter(
        (row) => row.workload === workload && Object.hasOwn(LABELS, row.contender) && headline(row),
      )
      return { title, bars: own.map((row) => ({ name: row.contender, metric: headline(row)! })) }
    })
    .filter(({ bars }) => bars.length > 0)
  if (panels.length === 0) throw new Error(`the chart needs a run with one of ${Object.keys(PANELS).join(', ')}`)
  const width = Math.min(COLUMNS, panels.length) * PANEL + 12
  const drawn: string[] = []
  let height = 0
  for (let first = 0; first < panels.length; first += COLUMNS) {
    const row = panels.slice(first, first + COLUMNS)
    const content = row.flatMap(({ title, bars }, index) => panel(title, bars, 6 + index * PANEL))
    drawn.push(`<g transform="translate(0 ${height})">`, ...content, '</g>')
    height += TOP + LINE * Math.max(...row.map(({ bars }) => bars.length)) + 8
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="#1c2128">`,
    '<title>net-queue beside its rivals</title>',
    `<rect width="${width}" height="${height}" rx="6" fill="#fff"/>`,
    ...drawn,
    '</svg>\n',
  ].join('\n')
}
