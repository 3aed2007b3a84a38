// What the project promises of its speed, judged on the medians of one run.
import { advantage, formatValue, headline, type Row, type Target } from '../report/index.ts'
import type { MetricName } from './metrics.ts'
import { MEMORY, SWEEP } from './workloads.ts'

type Goal = [relation: '≥' | '≤', bound: number]

function reaches(value: number, [relation, bound]: Goal): boolean {
  return relation === '≥' ? value >= bound : value <= bound
}

/** A value of NaN means that a row was missing. */
function judge(name: string, value: number, goal: Goal, unit = '×'): Target {
  const target = { name, goal: `${goal[0]} ${formatValue(goal[1], unit)}`, unit }
  return Number.isFinite(value) ? { ...target, value, holds: reaches(value, goal) } : target
}

/** Holds if every workload's ratio does. The value is the worst ratio, and the note lists those that fall short. */
function judgeAll(name: string, ratios: [workload: string, ratio: number][], goal: Goal): Target {
  const measured = ratios.filter(([, ratio]) => Number.isFinite(ratio))
  if (measured.length === 0) return judge(name, NaN, goal)
  const worst = (goal[0] === '≥' ? Math.min : Math.max)(...measured.map(([, ratio]) => ratio))
  const short = measured
    .filter(([, ratio]) => !reaches(ratio, goal))
    .map(([workload, ratio]) => `${workload} ${formatValue(ratio, '×')}`)
  const note = `worst of ${measured.length}${short.length > 0 ? `; short: ${short.join(', ')}` : ''}`
  return { ...judge(name, worst, goal), note }
}

function figuresOf(rows: Row[]) {
  const find = (workload: string, contender: string): Row | undefined =>
    rows.find((row) => row.workload === workload && row.contender === contender)
  const median = (workload: string, contender: string, metric: MetricName): number =>
    find(workload, contender)?.metrics[metric]?.median ?? NaN
  const ratio = (workload: string, metric: MetricName, ours: string, rival: string): number =>
    median(workload, ours, metric) / median(workload, rival, metric)
  const against = (workload: string, metric: MetricName, rival: string, goal: Goal): Target =>
    judge(`${workload}: ${metric}, native / ${rival}`, ratio(workload, metric, 'native', rival), goal)
  return { find, median, ratio, against }
}

/** The twelve targets of the queue itself. */
export function judgeTargets(rows: Row[]): Target[] {
  const { find, median, ratio, against } = figuresOf(rows)
  /** How many times better native's headline figure is than the rival's, on each wanted workload. */
  const leads = (rival: string, wanted: (row: Row) => boolean): [string, number][] =>
    rows
      .filter((row) => row.contender === 'native' && wanted(row))
      .map((row) => {
        const other = find(row.workload, rival)
        const [ours, theirs] = [headline(row), other && headline(other)]
        return [row.workload, ours && theirs ? advantage(ours, theirs) : NaN]
      })

  return [
    against('paced-1000', 'p50', 'node:net', ['≤', 1]),
    against('paced-1000', 'p99', 'node:net', ['≤', 1.5]),
    against('paced-1000', 'CPU per message', 'node:net', ['≤', 1.2]),
    against('round-trip-busy', 'p50', 'node:net', ['≤', 1.25]),
    against('round-trip-busy', 'p99', 'node:net', ['≤', 2]),
    against('under-way-busy', 'rate', 'node:net', ['≥', 0.9]),
    judgeAll(
      'paced-1000 and round-trip-busy: p50, ts / node:net',
      ['paced-1000', 'round-trip-busy'].map((workload) => [workload, ratio(workload, 'p50', 'ts', 'node:net')]),
      ['≤', 1.3],
    ),
    against('round-trip', 'p50', 'node:net', ['≤', 0.6]),
    judgeAll(
      'every size and the stream: speed, native / node:net',
      leads('node:net', (row) => row.section === SWEEP || row.workload === 'stream'),
      ['≥', 1],
    ),
    against('size-2MiB', 'bandwidth', 'zeromq', ['≥', 1.15]),
    judgeAll(
      'every workload: speed, native / ts',
      leads('ts', (row) => row.section !== MEMORY),
      ['≥', 0.95],
    ),
    judge('idle-cpu: CPU, native', median('idle-cpu', 'native', 'CPU'), ['≤', 0.5], '%'),
  ]
}

/** The goals of the features on top of the queue, for those that the run measured. */
export function featureTargets(rows: Row[]): Target[] {
  const { ratio, against } = figuresOf(rows)
  const againstBoth = (workload: string, metric: MetricName, goal: Goal): Target =>
    judgeAll(
      `${workload}: ${metric}, native / the faster of nats and grpc-js`,
      ['nats', 'grpc-js'].map((rival) => [rival, ratio(workload, metric, 'native', rival)]),
      goal,
    )
  const shared = (workload: string, metric: MetricName, rival: string, goal: Goal): Target =>
    judge(`${workload}: ${metric}, native-shm / ${rival}`, ratio(workload, metric, 'native-shm', rival), goal)
  return [
    shared('ipc-2MiB', 'bandwidth', 'native', ['≥', 2]),
    shared('ipc-64B', 'rate', 'native', ['≥', 1.1]),
    shared('ipc-round-trip', 'p50', 'native', ['≤', 0.4]),
    shared('ipc-paced', 'p50', 'node:net-ipc', ['≤', 1.1]),
    shared('ipc-busy', 'p50', 'node:net-ipc', ['≤', 1.1]),
    againstBoth('calls', 'rate', ['≥', 5]),
    againstBoth('calls-paced', 'p50', ['≤', 0.6]),
    against('calls-paced', 'p50', 'native-queue', ['≤', 1.25]),
    against('calls-beside-bulk', 'p99', 'native-queue', ['≤', 0.1]),
    against('topics', 'rate', 'nats', ['≥', 3]),
    against('byte-stream', 'bandwidth', 'native-queue', ['≥', 0.8]),
  ].filter((target) => target.holds !== undefined)
}
