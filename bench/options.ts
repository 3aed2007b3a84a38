import { spawnSync } from 'node:child_process'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { entryPointOf } from './network/against.ts'
import { matches, type Selection } from './network/conduct.ts'
import type { TrialOptions } from './network/trial.ts'
import { WORKLOADS, type Preset } from './network/workloads.ts'
import { RESULTS_DIRECTORY } from './report/index.ts'

export const USAGE = `Usage: npm run bench -- [options]       the network and thread benchmarks
       npm run bench -- list            name the workloads and contenders
       npm run bench -- queues ...      the queue lab
       npm run bench -- overlay RUN...  one report of several runs, by ID or JSON file
       npm run bench -- docs RUN...     write runs into README.md, docs/guide/performance.md and docs/guide/chart.svg

  --quick                  the headline workloads, in about three minutes
  --targets                every target, in about three minutes
  --published              the targets and the manual's figures, in about eight minutes
  --full                   everything, five times
  -w, --workload NAMES     only these, with commas between them; * stands for any text
  -c, --contender NAMES    only these
  --part I/N               only the I-th of N parts of the workloads
  --against DIRECTORY      run net-queue from that built checkout too, and print the ratios
  --node PATH              the Node binary for the two ends (this one)
  --no-namespace           keep the system's network and congestion control
  --runs N                 samples for each row (5; 3 with --quick)
  --seconds S              length of a sample (0.25; 1 with --full)
  --timeout S              when a step that should be short counts as hung (15)
  --profile                write a CPU profile of every Node end to the results directory
  --publish                then write the run into the README and the docs, unless a contender failed
  --out DIRECTORY          where results go (bench/results)
  --role server|client     two machines: start the server first, and give both its --host
  --host ADDRESS           the server's address (127.0.0.1)
  --port N                 the control port between two machines (51967)`

/** The name of the thread benchmark in `--workload`. */
export const THREADS = 'threads'

export interface Options extends Selection, TrialOptions {
  help: boolean
  publish: boolean
  role?: 'server' | 'client'
  port: number
  out: string
  /** Whether to run in a network namespace, where one can be made. */
  namespace: boolean
  nodeVersion: string
}

function versionOf(node: string): string {
  const { stdout } = spawnSync(node, ['--version'], { encoding: 'utf8' })
  const version = /^v(\d\S*)/.exec(stdout ?? '')?.[1]
  if (version === undefined) throw new TypeError(`--node takes a Node binary, and "${node}" is none`)
  return version
}

function number(name: string, text: string, min: number, max: number, whole = false): number {
  const value = text.trim() === '' ? NaN : Number(text)
  if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value
  throw new RangeError(`--${name} takes a ${whole ? 'whole ' : ''}number from ${min} to ${max}, not "${text}"`)
}

function partOf(text: string): Selection['part'] {
  const [index, count] = /^(\d{1,3})\/(\d{1,3})$/.exec(text)?.slice(1).map(Number) ?? []
  if (index >= 1 && index <= count) return { index, count }
  throw new RangeError(`--part takes a part and their number, such as 2/3, not "${text}"`)
}

export function parseOptions(args: string[]): Options {
  const [flag, text] = [{ type: 'boolean' }, { type: 'string' }] as const
  const { values } = parseArgs({
    args,
    options: {
      help: { ...flag, short: 'h' },
      quick: flag,
      targets: flag,
      published: flag,
      full: flag,
      part: text,
      profile: flag,
      publish: flag,
      workload: { ...text, short: 'w', multiple: true },
      contender: { ...text, short: 'c', multiple: true },
      against: text,
      node: text,
      'no-namespace': flag,
      runs: text,
      seconds: text,
      timeout: text,
      out: text,
      role: text,
      host: text,
      port: text,
    },
  })
  const presets = (['quick', 'targets', 'published', 'full'] as const).filter((name) => values[name])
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
  if (role && values.against) throw new TypeError('--against runs on one machine, without --role')
  const port = number('port', values.port ?? '51967', 0, 65535, true)
  return {
    help: values.help ?? false,
    publish: values.publish ?? false,
    preset,
    workloads,
    contenders,
    part: values.part === undefined ? undefined : partOf(values.part),
    against: values.against === undefined ? undefined : entryPointOf(resolve(values.against)),
    node: values.node ?? process.execPath,
    nodeVersion: values.node === undefined ? process.versions.node : versionOf(values.node),
    // A namespace has only loopback.
    namespace: !values['no-namespace'] && role === undefined && values.host === undefined,
    runs: values.runs === undefined ? undefined : number('runs', values.runs, 1, 1000, true),
    seconds: number('seconds', values.seconds ?? (preset === 'full' ? '1' : '0.25'), 0.01, 60),
    timeout: number('timeout', values.timeout ?? '15', 0.1, 3600),
    nodeFlags: values.profile ? ['--cpu-prof', `--cpu-prof-dir=${out}`] : [],
    out,
    role,
    host,
    port,
    remotePort: role === 'client' ? port : undefined,
  }
}
