import type { Results } from '../report/index.ts'

const HEAD = [
  'run',
  'section',
  'workload',
  'contender',
  'status',
  'note',
  'metric',
  'unit',
  'median',
  'spread',
  'samples',
]

/** One line for each metric of each row, or one for a row without metrics. Samples are separated by spaces. */
export function toCsv({ id, rows }: Results): string {
  const lines = rows.flatMap(({ section, workload, contender, status, note = '', metrics }) => {
    const figures = Object.entries(metrics).map(([name, m]) => [name, m.unit, m.median, m.spread, m.samples.join(' ')])
    const tails = figures.length > 0 ? figures : [['', '', '', '', '']]
    return tails.map((tail) => [id, section, workload, contender, status, note, ...tail])
  })
  return [HEAD, ...lines].map((cells) => `${cells.map(cell).join(',')}\r\n`).join('')
}

function cell(value: string | number): string {
  return /[",\r\n]/.test(String(value)) ? `"${String(value).replaceAll('"', '""')}"` : String(value)
}
