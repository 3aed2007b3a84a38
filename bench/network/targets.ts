// What the project promises of its speed and memory, judged on the medians of one run.
import { advantage, beyondNoise, formatValue, headline, type Metric, type Row, type Target } from '../report/index.ts'
import { CONTENDERS } from './contenders.ts'
import type { MetricName } from './metrics.ts'
import { MEMORY, SWEEP } from './workloads.ts'

type Goal = [relation: '≥' | '≤' | '>' | '<', bound: number]

const MiB = 2 ** 20
const RELATIONS: Record<Goal[0], (value: number, bound: number) => boolean> = {
  '≥': (value, bound) => value >= bound,
  '≤': (value, bound) => value <= bound,
  '>': (value, bound) => value > bound,
  '<': (value, bound) => value < bound,
}

/** A value of NaN means that a row was missing. */
function judge(name: string, value: number, [relation, bound]: Goal, unit = '×'): Target {
  const target = { name, goal: `${relation} ${formatValue(bound, unit)}`, unit }
  return Number.isFinite(value) ? { ...target, value, holds: RELATIONS[relation](value, bound) } : target
}

interface Duel {
  label: string
  ours: Metric
  theirs: Metric
}

/** Holds if every duel does. The value is the worst ratio, and the note lists the duels that fall short. */
function judgeAll(name: string, duels: Duel[], goal: Goal, clearly = false): Target {
  const ratio = ({ ours, theirs }: Duel): number => advantage(ours, theirs)
  const reaches = (duel: Duel): boolean => RELATIONS[goal[0]](ratio(duel), goal[1])
  const short = duels.filter((duel) => !reaches(duel) || (clearly && !beyondNoise(duel.ours, duel.theirs)))
  const target = judge(name, Math.min(...duels.map(ratio)), goal)
  if (duels.length === 0) return target
  const list = short.map((duel) => `${duel.label} ${formatValue(ratio(duel), '×')}${reaches(duel) ? ' (noise)' : ''}`)
  const note = `worst of ${duels.length}${short.length > 0 ? `; short: ${list.join(', ')}` : ''}`
  return { ...target, holds: short.length === 0, note }
}

export function judgeTargets(rows: Row[]): Target[] {
  const find = (workload: string, contender: string): Row | undefined =>
    rows.find((row) => row.workload === workload && row.contender === contender)
  const median = (workload: string, contender: string, metric: MetricName): number =>
    find(workload, contender)?.metrics[metric]?.median ?? NaN
  const against = (workload: string, metric: MetricName, rival: string, goal: Goal, ours = 'native'): Target =>
    judge(
      `${workload}: ${metric}, ${ours} / ${rival}`,
      median(workload, ours, metric) / median(workload, rival, metric),
      goal,
    )
  const growth = (workload: string, base: string, metric: MetricName, goal: Goal): Target =>
    judge(
      `${workload} / ${base}: ${metric}, native`,
      median(workload, 'native', metric) / median(base, 'native', metric),
      goal,
    )
  const absolute = (workload: string, contender: string, metric: MetricName, goal: Goal, unit: string): Target =>
    judge(`${workload}: ${metric}, ${contender}`, median(workload, contender, metric), goal, unit)
  const overIdle = (workload: string, contender: string): number =>
    median(workload, contender, 'peak RSS') - median('idle-node', 'node', 'peak RSS')
  const duels = (ours: string, wanted: (rival: Row) => boolean): Duel[] =>
    rows.filter(wanted).flatMap((rival) => {
      const row = find(rival.workload, ours)
      const [mine, theirs] = [row && headline(row), headline(rival)]
      return mine && theirs ? [{ label: `${rival.workload} (${rival.contender})`, ours: mine, theirs }] : []
    })
  const isRival = ({ contender }: Row): boolean =>
    CONTENDERS.some(({ name, kind }) => name === contender && kind === 'rival')
  const basic = ({ workload, contender }: Row): boolean =>
    ['size-64B', 'size-2MiB', 'round-trip'].includes(workload) && ['node:net', 'zeromq'].includes(contender)
  const speedOf = (contender: string) => (row: Row) => row.contender === contender && row.section !== MEMORY

  const steadyMemory = growth('count-10x', 'count-1x', 'peak RSS', ['≤', 1])
  const [once, tenfold] = ['count-1x', 'count-10x'].map((name) => find(name, 'native')?.metrics['peak RSS'])
  if (once && tenfold && !steadyMemory.holds && !beyondNoise(once, tenfold)) {
    Object.assign(steadyMemory, { holds: true, note: 'the same, within the noise' })
  }

  return [
    judgeAll('64 B, 2 MiB and round trips: native ahead of node:net and zeromq', duels('native', basic), ['>', 1]),
    against('size-64B', 'rate', 'node:net', ['≥', 2]),
    against('put-64B', 'rate', 'zeromq', ['≥', 20]),
    against('objects', 'rate', 'nats', ['≥', 2]),
    against('size-2MiB', 'bandwidth', 'zeromq', ['≥', 1.25]),
    against('size-2MiB', 'bandwidth', 'iperf3', ['≥', 0.7]),
    against('tls-2MiB', 'bandwidth', 'node:tls', ['≥', 1.2]),
    against('round-trip', 'p50', 'node:net', ['≤', 0.6]),
    against('round-trip', 'p99', 'node:net', ['≤', 1]),
    against('round-trip-pinned', 'p50', 'node:net', ['≤', 1.2]),
    judgeAll('every workload: native ahead of ts, beyond the noise', duels('native', speedOf('ts')), ['>', 1], true),
    against('size-64B', 'rate', 'node:net', ['≥', 0.9], 'ts'),
    judgeAll('every workload: ts / node:net', duels('ts', speedOf('node:net')), ['≥', 0.9]),
    judgeAll(
      'every size: native / each rival',
      duels('native', (row) => row.section === SWEEP && isRival(row)),
      ['≥', 1],
    ),
    ...['sync', 'async', 'mix'].flatMap((name) =>
      [name, `${name}-short`].map((workload) => against(workload, 'bandwidth', 'python', ['≥', 2])),
    ),
    ...['sync', 'async'].flatMap((name) => [
      judge(`${name}: peak RSS over idle Node, native`, overIdle(name, 'native'), ['≤', 64 * MiB], 'B'),
      judge(`${name}: peak RSS over idle Node, native-gc`, overIdle(name, 'native-gc'), ['≤', 160 * MiB], 'B'),
    ]),
    judge('mix: peak RSS over idle Node / 4 GiB, native', overIdle('mix', 'native') / 2 ** 32, ['<', 1.5]),
    growth('clients-1000', 'clients-1', 'rate', ['≥', 0.5]),
    absolute('idle-peers', 'native', 'server RSS per peer', ['<', 64 * 1024], 'B'),
    absolute('idle-cpu', 'native', 'CPU', ['<', 0.5], '%'),
    growth('count-10x', 'count-1x', 'time', ['≤', 11]),
    steadyMemory,
    against('delay', 'bandwidth', 'node:net', ['≥', 0.8]),
    ...Object.entries({ mqtt: 'mqtt.js', grpc: 'grpc-js' }).flatMap(([ours, bare]) => [
      against('size-64B', 'rate', bare, ['≥', 10], ours),
      against('size-2MiB', 'bandwidth', bare, ['≥', 0.8], ours),
      absolute('volume-8GiB', ours, 'peak RSS', ['<', 256 * MiB], 'B'),
    ]),
  ]
}
