import { groupBy, type Axis, type Chart, type Row } from '../report/index.ts'
import type { MetricName } from './metrics.ts'
import { SWEEP } from './workloads.ts'

/** A line for each contender that was measured at two points or more. */
function lines(rows: Row[], title: string, x: Axis, parameter: string, metric: MetricName): Chart[] {
  const measured = rows.filter((row) => metric in row.metrics)
  const series = [...groupBy(measured, (row) => row.contender)]
    .filter(([, own]) => own.length > 1)
    .map(([name, own]) => ({
      name,
      points: own.map((row): [number, number] => [Number(row.params?.[parameter]), row.metrics[metric].median]),
    }))
  if (series.length === 0) return []
  const [{ section, metrics }] = measured
  return [{ kind: 'lines', section, title, x, y: { label: metric, unit: metrics[metric].unit, log: true }, series }]
}

export function networkCharts(rows: Row[]): Chart[] {
  const sweep = rows.filter((row) => row.section === SWEEP)
  const crowds = rows.filter((row) => row.workload.startsWith('clients-'))
  const size = { label: 'message size', unit: 'B', log: true }
  return [
    ...lines(sweep, 'Messages a second', size, 'size', 'rate'),
    ...lines(sweep, 'Bandwidth', size, 'size', 'bandwidth'),
    ...lines(crowds, 'Total rate by number of clients', { label: 'clients', log: true }, 'clients', 'rate'),
  ]
}
