// `--against`: this build beside another built checkout, in alternating samples.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { formatValue, quantile, type Row } from '../report/index.ts'
import type { Table } from '../report/tables.ts'
import type { MetricName } from './metrics.ts'
import { featureOf } from './workloads.ts'
import type { Entry } from './entry.ts'

/** Ends the name of a contender that runs on the other build. */
const OTHER = '@other'
/** Compared as well as the headline, in the rows that have them. */
const ALSO: MetricName[] = ['p99', 'CPU per message', 'peak RSS']

export function entryPointOf(checkout: string): string {
  const path = join(checkout, 'dist/index.js')
  if (!existsSync(path)) throw new Error(`--against takes a built checkout, and ${path} does not exist`)
  return path
}

/** The entry, followed by its twin on the other build if the contender is net-queue. */
export function withTwin(entry: Entry, build: string): Entry[] {
  // One process can be several percent slower than the next, which would pass for a difference between the builds.
  const workload = { ...entry.workload, fresh: entry.workload.fresh || entry.workload.clients < 100 }
  const own = { ...entry, workload }
  const lacksFeature = featureOf(workload) && !existsSync(join(build, '../patterns'))
  if (entry.contender.kind !== 'ours' || lacksFeature) return [own]
  return [own, { ...own, contender: { ...entry.contender, build } }]
}

export function labelOf({ contender }: Entry): string {
  return contender.build ? contender.name + OTHER : contender.name
}

/** Each ratio is the median over the pairs of samples, which were taken one after the other. */
export function comparisonTable(rows: Row[]): Table {
  const body = rows.flatMap(({ workload, contender, metrics }) => {
    const twin = rows.find((row) => row.workload === workload && row.contender === contender + OTHER)
    return Object.entries(metrics).flatMap(([name, own], index) => {
      const other = twin?.metrics[name]
      if (!other || (index > 0 && !ALSO.includes(name as MetricName))) return []
      const ratios = Float64Array.from(own.samples, (sample, pair) => sample / other.samples[pair]).sort()
      const [lowest, median, highest] = [0, 0.5, 1].map((q) => quantile(ratios, q).toFixed(2))
      const medians = [own, other].map((each) => formatValue(each.median, each.unit))
      return [[workload, contender, name, ...medians, `${median}×`, `${lowest} to ${highest}`, own.better]]
    })
  })
  return { head: ['workload', 'contender', 'metric', 'this', 'other', 'this / other', 'pairs', 'better'], body }
}
