// `npm run bench -- queues`: builds and runs the Rust harness, then writes its findings as JSON, CSV and an HTML report.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { createResults, metric, RESULTS_DIRECTORY, saveResults, textReport } from '../report/index.ts'
import type { Chart, Metric, Row } from '../report/index.ts'
import { toCsv } from './csv.ts'
import { targets } from './targets.ts'

/** What the harness prints; see src/findings.rs. */
interface Findings {
  rows: (Omit<Row, 'metrics'> & { metrics: ({ name: string } & Pick<Metric, 'unit' | 'better' | 'samples'>)[] })[]
  charts: Chart[]
  notes: string[]
}

const OWN_HELP = '      --out <DIRECTORY>      Where the results go [default: bench/results]'

/** Runs the lab with the arguments that followed `queues`. Sets the exit code: 1 if a row failed, 2 for a bad option. */
export async function main(argv: string[]): Promise<void> {
  const { directory, rest } = takeDirectory(argv)
  const { code, output } = await runHarness(rest)
  process.exitCode = code
  if (!output.startsWith('{')) {
    if (code === 0) console.log(output + OWN_HELP)
    return
  }

  const findings = JSON.parse(output) as Findings
  const results = createResults('queues', ['queues', ...argv])
  results.rows = findings.rows.map(summarize)
  results.targets = targets(results.rows)
  results.charts = findings.charts
  results.notes = findings.notes
  const { json, html } = saveResults(results, directory)
  const csv = join(directory, `${results.id}.csv`)
  writeFileSync(csv, toCsv(results))
  console.log(`${textReport(results)}\n\nRun ${results.id}\n  ${html}\n  ${json}\n  ${csv}`)
}

/** Takes `--out` from the arguments. The directory is made now, so that a bad one costs no measurement. */
function takeDirectory(argv: string[]): { directory: string; rest: string[] } {
  const rest = argv.flatMap((argument) => (argument.startsWith('--out=') ? ['--out', argument.slice(6)] : [argument]))
  const at = rest.indexOf('--out')
  const directory = at < 0 ? RESULTS_DIRECTORY : rest.splice(at, 2)[1]
  if (!directory || directory.startsWith('--')) throw new Error('--out needs a directory')
  mkdirSync(directory, { recursive: true })
  return { directory, rest }
}

async function runHarness(argv: string[]): Promise<{ code: number; output: string }> {
  const profile = process.env.QUEUE_LAB_PROFILE ?? 'release'
  const cargo = spawn('cargo', ['run', '--profile', profile, '--package', 'queue-lab', '--', ...argv], {
    cwd: import.meta.dirname,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const [output, [code, signal]] = await Promise.all([text(cargo.stdout), once(cargo, 'close')]).catch((cause) => {
    throw new Error(`the queue lab needs Rust, and cargo did not start: ${(cause as Error).message}`, { cause })
  })
  if (signal) throw new Error(`the queue lab was ended by ${signal}`)
  return { code: code as number, output }
}

function summarize({ metrics, note, ...row }: Findings['rows'][number]): Row {
  const entries = metrics.map(({ name, unit, better, samples }) => [name, metric(unit, better, samples)] as const)
  return { ...row, ...(note ? { note } : {}), metrics: Object.fromEntries(entries) }
}
