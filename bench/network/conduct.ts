// Chooses what to run, and runs rivals in turns so that a slow spell of the machine falls on all of them.
import type { Row } from '../report/index.ts'
import { labelOf, withTwin } from './against.ts'
import { missingProgram, findContender, missing } from './contenders.ts'
import { Scope } from './child.ts'
import { needsPinning } from './ends.ts'
import type { Entry } from './entry.ts'
import { summarize, type Sample } from './metrics.ts'
import { startTrial, type Sampler, type TrialOptions } from './trial.ts'
import { contendersOf, MEMORY, WORKLOADS, type Preset } from './workloads.ts'

const ENGINES = ['native', 'native-gc', 'ts']

export interface Selection {
  preset: Preset
  /** Names, in which `*` stands for any text. Empty for all of the preset's. */
  workloads: string[]
  contenders: string[]
  /** Counted from 1. A workload's contenders are always in the same part. */
  part?: { index: number; count: number }
  runs?: number
  /** The entry point of another build, to run beside this one. */
  against?: string
}

export function matches(pattern: string, name: string): boolean {
  const parts = pattern.split('*').map((part) => part.replace(/\W/g, '\\$&'))
  return new RegExp(`^${parts.join('.*')}$`, 'i').test(name)
}

export function usualRuns(preset: Preset): number {
  return preset === 'quick' ? 3 : 5
}

/** Groups of entries; those of a group take turns. A name in a filter reaches past the preset. */
export function plan({ preset, workloads, contenders, part, runs, against }: Selection): Entry[][] {
  contenders.forEach(findContender)
  const groups: Entry[][] = []
  for (const workload of WORKLOADS) {
    if (!workload.alongside) groups.push([])
    const wider = ([preset, 'plain', 'full'] as const).map((each) => contendersOf(workload, each))
    const chosen = workloads.length > 0 ? workloads.some((name) => matches(name, workload.name)) : wider[0].length > 0
    if (!chosen) continue
    // Any workload can be run on either engine, with or without release().
    const able = new Set([...contendersOf(workload, 'full'), ...(workloads.length > 0 ? ENGINES : [])])
    const usual = against ? ['native'] : wider.find((list) => list.length > 0)!
    const names = contenders.length > 0 ? [...able].filter((name) => contenders.includes(name)) : usual
    // A sample of sockperf takes three seconds, whatever is asked of it.
    const once = (name: string): boolean => preset !== 'full' && (workload.long === true || name === 'sockperf')
    const entry = (name: string): Entry => ({
      workload,
      contender: findContender(name),
      runs: runs ?? (once(name) ? 1 : usualRuns(preset)),
    })
    groups.at(-1)!.push(...names.map(entry).flatMap((each) => (against ? withTwin(each, against) : each)))
  }
  return groups.filter((group) => group.length > 0).filter((_, at) => !part || at % part.count === part.index - 1)
}

function lack({ contender, workload }: Entry): string | undefined {
  const pinned = needsPinning(workload)
  if (pinned && process.platform !== 'linux') return 'needs Linux, to pin processes to cores'
  const tool = pinned ? missingProgram('taskset', 'util-linux') : workload.tls && missingProgram('openssl')
  return missing(contender) ?? (tool || undefined)
}

class Runner {
  readonly row: Row
  readonly #entry: Entry
  readonly #options: TrialOptions
  readonly #samples: Sample[] = []
  #scope = new Scope()
  #sampler: Sampler | undefined

  constructor(entry: Entry, options: TrialOptions) {
    const { section, name, about, sizes, clients } = entry.workload
    const note = lack(entry)
    this.#entry = entry
    this.#options = options
    this.row = {
      section,
      workload: name,
      contender: labelOf(entry),
      status: note ? 'absent' : 'ok',
      note,
      params: { about, size: Math.max(...sizes), clients },
      metrics: {},
    }
  }

  get finished(): boolean {
    return this.row.status !== 'ok' || this.#samples.length === this.#entry.runs
  }

  /** Takes one sample. A failure ends this contender's part in the workload, and nothing else. */
  async step(): Promise<void> {
    const { contender, workload } = this.#entry
    try {
      this.#sampler ??= await startTrial(this.#scope, contender, workload, this.#options)
      this.#samples.push(await this.#sampler())
      this.row.metrics = summarize(this.#samples)
    } catch (error) {
      Object.assign(this.row, { status: 'failed', note: (error as Error).message, metrics: {} })
    }
    if (this.finished || workload.fresh) {
      await this.#scope.close()
      this.#scope = new Scope()
      this.#sampler = undefined
    }
  }
}

/** `onSample` is told of each sample before it is taken. */
export async function runGroup(
  group: Entry[],
  options: TrialOptions,
  onSample: (row: Row, round: number) => void = () => {},
): Promise<Row[]> {
  const runners = group.map((entry) => new Runner(entry, options))
  for (let round = 0; runners.some((runner) => !runner.finished); round++) {
    // Every other round goes backwards, so that nobody always follows the same rival.
    for (const runner of round % 2 ? runners.toReversed() : runners) {
      if (runner.finished) continue
      onSample(runner.row, round)
      await runner.step()
    }
  }
  return runners.map((runner) => runner.row)
}

/** The memory of a Node process that does nothing, to compare the peak RSS of the long workloads with. */
export async function idleNode(node: string): Promise<Row> {
  const scope = new Scope()
  const script = 'setTimeout(() => console.log(String(process.memoryUsage.rss())), 100)'
  const outputs = Array.from({ length: 5 }, () => scope.start([node, '--eval', script]).output())
  const samples = (await Promise.all(outputs)).map((output) => ({ 'peak RSS': Number(output) }))
  const params = { about: 'A Node process that does nothing' }
  return {
    section: MEMORY,
    workload: 'idle-node',
    contender: 'node',
    status: 'ok',
    params,
    metrics: summarize(samples),
  }
}
