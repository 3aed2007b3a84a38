// A run as the tables of the performance page. Every row is shown, won or lost.
import { groupBy, headline, type Results, type Row } from '../report/index.ts'
import {
  describeMachine,
  formatMetric,
  targetsTable,
  workloadTable,
  workloadTitle,
  type Table,
} from '../report/tables.ts'

export const START = '<!-- results:start -->'
export const END = '<!-- results:end -->'

function escape(text: string): string {
  return text.replace(/\s+/g, ' ').replace(/[\\`*_[\]<>|&~]/g, '\\$&')
}

function table({ head, body }: Table): string {
  const line = (cells: string[]): string => `| ${cells.join(' | ')} |`
  return [line(head.map(escape)), line(head.map(() => '---')), ...body.map((cells) => line(cells.map(escape)))].join(
    '\n',
  )
}

/** A line for each workload and a column for each contender, with the headline figure. */
function overview(rows: Row[]): Table {
  const contenders = [...new Set(rows.map((row) => row.contender))]
  const cell = (row?: Row): string => {
    const metric = row && headline(row)
    return metric ? formatMetric(metric) : (row?.status ?? '')
  }
  const body = [...groupBy(rows, (row) => row.workload)].map(([workload, group]) => [
    workload,
    ...contenders.map((name) => cell(group.find((row) => row.contender === name))),
  ])
  return { head: ['workload', ...contenders], body }
}

function section(title: string, rows: Row[]): string[] {
  const workloads = [...groupBy(rows, (row) => row.workload).values()]
  const heading = `### ${escape(title)}`
  const sweep = workloads.length > 3 && workloads.every(([row]) => row.workload.startsWith('size-'))
  if (!sweep)
    return [heading, ...workloads.flatMap((group) => [escape(workloadTitle(group[0])), table(workloadTable(group))])]
  // Contenders that ran at few sizes would leave their columns nearly empty, so they get a table of their own.
  const common = (row: Row): boolean => rows.filter((other) => other.contender === row.contender).length > 2
  const parts = [rows.filter(common), rows.filter((row) => !common(row))].filter((part) => part.length > 0)
  return [heading, ...parts.map((part) => table(overview(part)))]
}

export function markdown({ command, started, machine, rows, targets, notes }: Results): string {
  const method = `Measured on ${started.slice(0, 10)} with \`${command.replace(/[`\s]+/g, ' ')}\`.`
  const reading =
    'Figures are medians. ± is half the distance between the quartiles; a headline figure without it comes from one run.'
  return [
    `${method}\nMachine: ${escape(describeMachine(machine))}.\n${reading}`,
    ...notes.map(escape),
    ...(targets.length > 0 ? ['### Targets', table(targetsTable(targets))] : []),
    ...[...groupBy(rows, (row) => row.section)].flatMap(([title, group]) => section(title, group)),
  ].join('\n\n')
}

/** Replaces what stands between the markers. */
export function splice(page: string, text: string): string {
  const [start, end] = [page.indexOf(START), page.indexOf(END)]
  if (start < 0 || end < start) throw new Error(`the page needs the line ${START} and, after it, the line ${END}`)
  const ignored = `<!-- prettier-ignore-start -->\n\n${text}\n\n<!-- prettier-ignore-end -->`
  return `${page.slice(0, start)}${START}\n${ignored}\n${page.slice(end)}`
}
