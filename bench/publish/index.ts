import { readFileSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { featureTargets, judgeTargets } from '../network/targets.ts'
import type { Results } from '../report/index.ts'
import { threadTargets } from '../threads/index.ts'
import { chart } from './chart.ts'
import { pageFigures, readmeFigures, splice } from './markdown.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
/** Arguments that say nothing of the method. `--out` would put a path of the machine into the manual. */
const INCIDENTAL = / --(part|out)[ =]('[^']*'|\\'|[^\s'])+/g

/** The parts of a run as one. Where two have the same workload, all its rows come from the later. */
export function join(parts: Results[]): Results {
  if (parts.length === 0) throw new TypeError('name a run, or its parts, by ID or by JSON file')
  const [first] = parts
  if (parts.some(({ machine }) => JSON.stringify(machine) !== JSON.stringify(first.machine))) {
    throw new Error('these runs were made on different machines')
  }
  const rows = parts.flatMap((part, index) => {
    const later = new Set(parts.slice(index + 1).flatMap((each) => each.rows.map((row) => row.workload)))
    return part.rows.filter((row) => !later.has(row.workload))
  })
  return {
    ...first,
    command: [...new Set(parts.map(({ command }) => command.replace(INCIDENTAL, '')))].join('; '),
    rows,
    targets: [...judgeTargets(rows), ...featureTargets(rows), ...threadTargets(rows)],
    notes: [...new Set(parts.flatMap(({ notes }) => notes))],
  }
}

/** Writes a run into the README, the performance page and the chart, and returns their paths. */
export function publish(results: Results, root = ROOT): string[] {
  const paths = ['README.md', 'docs/guide/performance.md', 'docs/guide/chart.svg'].map((name) => resolve(root, name))
  const [readme, page] = paths.slice(0, 2).map((path) => readFileSync(path, 'utf8'))
  const texts = [splice(readme, readmeFigures(results)), splice(page, pageFigures(results)), chart(results.rows)]
  paths.forEach((path, index) => writeFileSync(path, texts[index]))
  return paths
}
