import { pathToFileURL } from 'node:url'
import { Random } from '../support/random.ts'
import { mutate } from './mutate.ts'

/** Something to fuzz with mutated bytes. */
export interface Target {
  readonly name: string
  /** Valid inputs to start from. */
  seeds(random: Random): Uint8Array[]
  /** Byte strings that mean something to the target, spliced in at random. */
  readonly tokens?: readonly Uint8Array[]
  /** Inputs are cut to this length. Default: 4096. */
  readonly maxLength?: number
  /**
   * Tries one input, and throws if the target misbehaved. It may return a short label of the outcome, such as an error
   * message without its numbers: an input with a new label is kept and mutated further.
   */
  run(input: Uint8Array, random: Random): string | void
}

/** The run ends at whichever limit comes first. The same seed tries the same inputs in the same order. */
export interface Budget {
  readonly seed: number
  readonly runs?: number
  /** Of CPU time, so that a loaded machine does as much work as an idle one. */
  readonly seconds?: number
  /** One input that takes more CPU time than this is a finding. Default: 1000. */
  readonly slowMilliseconds?: number
}

export interface Report {
  readonly runs: number
  readonly seconds: number
  /** How often each label came up. */
  readonly outcomes: Map<string, number>
}

const MAX_CORPUS = 4096

function cpuMilliseconds(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/** Fuzzes until the budget is spent. A finding is thrown, with the seed and the input that reproduce it. */
export function fuzz(target: Target, budget: Budget): Report {
  const { seed, runs = Infinity, seconds = Infinity, slowMilliseconds = 1000 } = budget
  const random = new Random(seed)
  const corpus = target.seeds(random)
  const seeds = corpus.length
  const outcomes = new Map<string, number>()
  const started = cpuMilliseconds()
  let now = started
  let run = 0
  for (; run < runs && now - started < seconds * 1000; run++) {
    const input =
      run < seeds ? corpus[run] : mutate(random, corpus, target.tokens ?? []).subarray(0, target.maxLength ?? 4096)
    try {
      const label = target.run(new Uint8Array(input), random) ?? 'ok'
      const before = now
      now = cpuMilliseconds()
      if (now - before > slowMilliseconds) throw new Error(`one input took ${Math.round(now - before)} ms`)
      const count = outcomes.get(label) ?? 0
      outcomes.set(label, count + 1)
      if (count === 0 && run >= seeds && corpus.length < seeds + MAX_CORPUS) corpus.push(input)
    } catch (cause) {
      const hex = Buffer.from(input).toString('hex')
      throw new Error(`${target.name}: finding at seed ${seed}, run ${run}, input ${hex}`, { cause })
    }
  }
  return { runs: run, seconds: (now - started) / 1000, outcomes }
}

/** Runs `target` for `SECONDS [SEED]` from the command line, if the module at `url` is the program. */
export function main(url: string, target: Target): void {
  if (process.argv[1] === undefined || url !== pathToFileURL(process.argv[1]).href) return
  const seconds = Number(process.argv[2])
  const seed = Number(process.argv[3] ?? Date.now() % 2 ** 31)
  if (!(seconds > 0) || !Number.isSafeInteger(seed)) {
    console.error(`usage: node --import=tsx ${process.argv[1]} SECONDS [SEED]`)
    process.exit(2)
  }
  console.log(`${target.name}: fuzzing for ${seconds} s of CPU time, seed ${seed}`)
  const { runs, outcomes } = fuzz(target, { seed, seconds })
  console.log(`${target.name}: ${runs} inputs, ${outcomes.size} distinct outcomes, no finding`)
}
