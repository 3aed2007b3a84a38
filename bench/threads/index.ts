import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { bundle } from '../bundle.ts'
import { metric, type Row } from '../report/index.ts'
import type { Job, Way } from './program.ts'

const DEFAULT = 'Ring spsc'
const RIVALS = ['postMessage, message event', 'postMessage, polled']

const WAYS: Record<string, Way> = {
  [DEFAULT]: { through: 'ring', mode: 'spsc', engine: 'auto' },
  'Ring spsc, TS only': { through: 'ring', mode: 'spsc', engine: 'ts' },
  'Ring spsc, native only': { through: 'ring', mode: 'spsc', engine: 'native' },
  'Ring spsc, awaited': { through: 'ring', mode: 'spsc', engine: 'auto', awaited: true },
  'Ring mpmc, TS only': { through: 'ring', mode: 'mpmc', engine: 'ts' },
  'Ring mpmc, native only': { through: 'ring', mode: 'mpmc', engine: 'native' },
  [RIVALS[0]]: { through: 'port', polled: false },
  [RIVALS[1]]: { through: 'port', polled: true },
}

const WORKLOADS = [
  { workload: '64 B from a worker', size: 64, contenders: Object.keys(WAYS) },
  {
    workload: '16 KiB from a worker',
    size: 16 * 1024,
    contenders: [DEFAULT, 'Ring spsc, TS only', 'Ring spsc, native only', RIVALS[1]],
  },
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
