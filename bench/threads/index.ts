import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { bundle } from '../bundle.ts'
import { metric, type Row, type Target } from '../report/index.ts'
import type { Job, Way } from './program.ts'

const DEFAULT = 'Ring spsc'
const BATCHES = 'Ring spsc, batches'
const SMALL = '64 B from a worker'
const RIVALS = ['postMessage, message event', 'postMessage, polled']

const WAYS: Record<string, Way> = {
  [BATCHES]: { through: 'ring', mode: 'spsc', batches: true },
  'Ring spsc, batches, awaited': { through: 'ring', mode: 'spsc', batches: true, awaited: true },
  'Ring mpmc, batches': { through: 'ring', mode: 'mpmc', batches: true },
  [DEFAULT]: { through: 'ring', mode: 'spsc' },
  'Ring spsc, awaited': { through: 'ring', mode: 'spsc', awaited: true },
  'Ring mpmc': { through: 'ring', mode: 'mpmc' },
  [RIVALS[0]]: { through: 'port', polled: false },
  [RIVALS[1]]: { through: 'port', polled: true },
}

const WORKLOADS = [
  { workload: SMALL, size: 64, contenders: Object.keys(WAYS) },
  { workload: '16 KiB from a worker', size: 16 * 1024, contenders: [DEFAULT, RIVALS[1]] },
]

/** Messages a second from a worker to the main thread. Each sample takes `seconds`, in a process of its own. */
export async function measureThreads(options: { runs: number; seconds: number; node: string }): Promise<Row[]> {
  const program = await bundle(new URL('./program.ts', import.meta.url))
  const cases = WORKLOADS.flatMap(({ workload, size, contenders }) =>
    contenders.map((contender) => ({ workload, size, contender, samples: [] as number[], note: '' })),
  )
  for (let run = 0; run < options.runs; run++) {
    for (const entry of cases.filter(({ note }) => !note)) {
      const job: Job = { way: WAYS[entry.contender], size: entry.size, seconds: options.seconds }
      try {
        const timeout = options.seconds * 1000 + 30_000
        const { stdout } = await promisify(execFile)(options.node, [program, JSON.stringify(job)], { timeout })
        entry.samples.push(Number(stdout))
      } catch (error) {
        entry.note = /^\w*Error.*$/m.exec((error as { stderr?: string }).stderr ?? '')?.[0] ?? 'it did not finish'
      }
    }
  }
  return cases.map(({ workload, size, contender, samples, note }): Row => {
    const row = { section: 'Threads', workload, contender, params: { size } }
    if (note) return { ...row, status: 'failed', note, metrics: {} }
    return { ...row, status: 'ok', metrics: { rate: metric('msg/s', 'higher', samples) } }
  })
}

/** A ring in batches beside the faster use of `postMessage`, and beside our own TCP, if the run has measured them. */
export function threadTargets(rows: Row[]): Target[] {
  const rate = (workload: string, contender: string): number =>
    rows.find((row) => row.workload === workload && row.contender === contender)?.metrics.rate?.median ?? NaN
  const rivals: [name: string, rate: number, bound: number][] = [
    ['postMessage', Math.max(...RIVALS.map((rival) => rate(SMALL, rival))), 30],
    ['native over TCP', rate('size-64B', 'native'), 1],
  ]
  return rivals.flatMap(([rival, theirs, bound]) => {
    const value = rate(SMALL, BATCHES) / theirs
    const name = `${SMALL}: rate, Ring in batches / ${rival}`
    return Number.isFinite(value) ? [{ name, goal: `≥ ${bound}×`, unit: '×', value, holds: value >= bound }] : []
  })
}
