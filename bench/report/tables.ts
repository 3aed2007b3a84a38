import type { Machine, Metric, Row, Target } from './results.ts'
import { formatValue } from './units.ts'

/** Plain text in cells; the terminal, the page and the docs each lay it out in their own way. */
export interface Table {
  head: string[]
  body: string[][]
}

/** Groups in order of first appearance. */
export function groupBy<T>(items: T[], key: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>()
  for (const item of items) groups.set(key(item), [...(groups.get(key(item)) ?? []), item])
  return groups
}

export function headline(row: Row): Metric | undefined {
  return Object.values(row.metrics)[0]
}

export function formatMetric({ median, unit, spread, samples }: Metric): string {
  return formatValue(median, unit) + (samples.length > 1 ? ` ±${Math.round(spread * 100)}%` : '')
}

export function describeMachine({ cpu, cores, memory, os, node }: Machine): string {
  return `${cpu}, ${cores} cores, ${formatValue(memory, 'B')}, ${os}, Node ${node}`
}

export function workloadTitle({ workload, params }: Row): string {
  return params?.about ? `${workload}: ${params.about}` : workload
}

/** The rows of one workload, with a column for each metric. */
export function workloadTable(rows: Row[]): Table {
  const names = [...new Set(rows.flatMap((row) => Object.keys(row.metrics)))]
  const noted = rows.some((row) => row.note)
  const cell = (row: Row, name: string): string => {
    const metric = row.metrics[name]
    if (!Object.hasOwn(row.metrics, name)) return ''
    return metric === headline(row) ? formatMetric(metric) : formatValue(metric.median, metric.unit)
  }
  const note = (row: Row): string => (row.status === 'ok' ? (row.note ?? '') : `${row.status}: ${row.note}`)
  return {
    head: ['contender', ...names, ...(noted ? ['note'] : [])],
    body: rows.map((row) => [row.contender, ...names.map((name) => cell(row, name)), ...(noted ? [note(row)] : [])]),
  }
}

export function targetsTable(targets: Target[]): Table {
  return {
    head: ['target', 'goal', 'measured', 'holds', 'note'],
    body: targets.map(({ name, goal, value, unit, holds, note }) => [
      name,
      goal,
      value === undefined ? '' : formatValue(value, unit),
      holds === undefined ? 'not measured' : holds ? 'yes' : 'NO',
      note ?? '',
    ]),
  }
}

/** Aligned columns for a terminal. */
export function textTable({ head, body }: Table): string {
  const lines = [head, ...body]
  const widths = head.map((_, column) => Math.max(...lines.map((line) => line[column].length)))
  return lines
    .map((line) => `  ${line.map((cell, column) => cell.padEnd(widths[column])).join('  ')}`.trimEnd())
    .join('\n')
}

/** Every workload's table, then the targets and notes, for a terminal. */
export function textReport({ rows, targets, notes }: { rows: Row[]; targets: Target[]; notes: string[] }): string {
  const parts = [
    ...groupBy(rows, (row) => (row.params?.about ? workloadTitle(row) : `${row.section}: ${row.workload}`)),
  ].map(([title, group]) => `${title}\n${textTable(workloadTable(group))}`)
  if (targets.length > 0) parts.push(`Targets\n${textTable(targetsTable(targets))}`)
  return [...parts, ...notes].join('\n\n')
}
