import { parseArgs } from 'node:util'
import { matches, type Selection } from './network/conduct.ts'
import type { TrialOptions } from './network/trial.ts'
import { WORKLOADS, type Preset } from './network/workloads.ts'
import { RESULTS_DIRECTORY } from './report/index.ts'

export const USAGE = `Usage: yarn bench [options]      the network and thread benchmarks
       yarn bench list           name the workloads and contenders
       yarn bench queues ...     the queue lab
       yarn bench overlay RUN... one report of several runs, by ID or JSON file
       yarn bench docs RUN       write a run into docs/performance.md and docs/chart.svg

  --quick                  the headline workloads, in under a minute
  --targets                every target, in about 20 minutes
  --full                   everything, five times
  -w, --workload NAMES     only these, with commas between them; * stands for any text
  -c, --contender NAMES    only these
  --runs N                 samples for each row (5; 3 with --quick)
  --seconds S              length of a sample (0.25; 0.5 with --targets, 1 with --full)
  --timeout S              when a step that should be short counts as hung (15)
  --profile                write a CPU profile of every Node end to the results directory
  --out DIRECTORY          where results go (bench/results)
  --role server|client     two machines: start the server first, and give both its --host
  --host ADDRESS           the server's address (127.0.0.1)
  --port N                 the control port between two machines (51967)`

/** The name of the thread benchmark in `--workload`. */
export const THREADS = 'threads'

export interface Options extends Selection, TrialOptions {
  help: boolean
  role?: 'server' | 'client'
  port: number
  out: string
}

function number(name: string, text: string, min: number, max: number, whole = false): number {
  const value = text.trim() === '' ? NaN : Number(text)
  if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value
  throw new RangeError(`--${name} takes a ${whole ? 'whole ' : ''}number from ${min} to ${max}, not "${text}"`)
}

export function parseOptions(args: string[]): Options {
  const [flag, text] = [{ type: 'boolean' }, { type: 'string' }] as const
  const { values } = parseArgs({
    args,
    options: {
      help: { ...flag, short: 'h' },
      quick: flag,
      targets: flag,
      full: flag,
      profile: flag,
      workload: { ...text, short: 'w', multiple: true },
      contender: { ...text, short: 'c', multiple: true },
      runs: text,
      seconds: text,
      timeout: text,
      out: text,
      role: text,
      host: text,
      port: text,
    },
  })
  const presets = (['quick', 'targets', 'full'] as const).filter((name) => values[name])
  if (presets.length > 1) throw new TypeError(`choose one of --${presets.join(' and --')}`)
  const preset: Preset = presets[0] ?? 'plain'
  const { role, host = '127.0.0.1', out = RESULTS_DIRECTORY } = values
  if (role !== undefined && role !== 'server' && role !== 'client') {
    throw new TypeError(`--role is server or client, not "${role}"`)
  }
  if (!/^[\w:][\w.:-]*$/.test(host)) throw new TypeError(`--host takes a name or an address, not "${host}"`)
  const [workloads, contenders] = [values.workload, values.contender].map((lists) => lists?.join().split(',') ?? [])
  const known = [THREADS, ...WORKLOADS.map(({ name }) => name)]
  const unknown = workloads.find((pattern) => !known.some((name) => matches(pattern, name)))
  if (unknown !== undefined) throw new TypeError(`no workload matches "${unknown}"; there are ${known.join(', ')}`)
  const port = number('port', values.port ?? '51967', 0, 65535, true)
  return {
    help: values.help ?? false,
    preset,
    workloads,
    contenders,
    runs: values.runs === undefined ? undefined : number('runs', values.runs, 1, 1000, true),
    seconds: number(
      'seconds',
      values.seconds ?? { quick: '0.25', plain: '0.25', targets: '0.5', full: '1' }[preset],
      0.01,
      60,
    ),
    timeout: number('timeout', values.timeout ?? '15', 0.1, 3600),
    nodeFlags: values.profile ? ['--cpu-prof', `--cpu-prof-dir=${out}`] : [],
    out,
    role,
    host,
    port,
    remotePort: role === 'client' ? port : undefined,
  }
}
