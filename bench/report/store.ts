import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism, cpus, machine, release, totalmem, type } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { renderReport } from './html.ts'
import { FORMAT, parseResults, VERSION, type Results } from './results.ts'

export const RESULTS_DIRECTORY = fileURLToPath(new URL('../results', import.meta.url))

function quoted(argument: string): string {
  return /^[\w,.:=/-]+$/.test(argument) ? argument : `'${argument.replaceAll("'", `'\\''`)}'`
}

/** Empty results with a fresh run ID. `argv` is what followed `npm run bench --`. */
export function createResults(suite: string, argv: string[]): Results {
  const started = new Date().toISOString()
  const stamp = started.slice(0, 19).replace(/[-:]/g, '').replace('T', '-')
  return {
    format: FORMAT,
    version: VERSION,
    id: `${stamp}-${randomBytes(2).toString('hex')}`,
    suite,
    started,
    command: ['npm run bench', ...(argv.length > 0 ? ['--'] : []), ...argv.map(quoted)].join(' '),
    machine: {
      cpu: cpus()[0]?.model.trim() ?? machine(),
      cores: availableParallelism(),
      memory: totalmem(),
      os: `${type()} ${release().split('-')[0]} ${machine()}`,
      node: process.versions.node,
    },
    rows: [],
    targets: [],
    charts: [],
    notes: [],
  }
}

/** Writes `<id>.json` and `<id>.html`, and returns their paths. */
export function saveResults(results: Results, directory = RESULTS_DIRECTORY): { json: string; html: string } {
  if (!/^[\w-]+$/.test(results.id)) throw new Error(`a run ID has only letters, digits and dashes: "${results.id}"`)
  const json = join(directory, `${results.id}.json`)
  const html = join(directory, `${results.id}.html`)
  mkdirSync(directory, { recursive: true })
  writeFileSync(json, JSON.stringify(results) + '\n')
  writeFileSync(html, renderReport([results]))
  return { json, html }
}

/** Reads a run by its ID, or by the path of its JSON file. */
export function loadResults(run: string, directory = RESULTS_DIRECTORY): Results {
  const path = run.endsWith('.json') ? run : join(directory, `${run}.json`)
  if (!existsSync(path)) throw new Error(`there is no run "${run}": ${path} does not exist`)
  try {
    return parseResults(readFileSync(path, 'utf8'))
  } catch (cause) {
    throw new Error(`${path}: ${(cause as Error).message}`, { cause })
  }
}

/** Writes one report with these runs overlaid, and returns its path. */
export function saveOverlay(runs: string[], directory = RESULTS_DIRECTORY): string {
  if (runs.length === 0) throw new Error('name the runs to overlay, by ID or by JSON file')
  const html = renderReport(runs.map((run) => loadResults(run, directory)))
  const path = join(directory, `overlay-${createResults('overlay', runs).id}.html`)
  mkdirSync(directory, { recursive: true })
  writeFileSync(path, html)
  return path
}
