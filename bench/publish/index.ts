import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Results } from '../report/index.ts'
import { chart } from './chart.ts'
import { pageFigures, readmeFigures, splice } from './markdown.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Writes a run into the README, the performance page and the chart, and returns their paths. */
export function publish(results: Results, root = ROOT): string[] {
  const paths = ['README.md', 'docs/guide/performance.md', 'docs/guide/chart.svg'].map((name) => join(root, name))
  const [readme, page] = paths.slice(0, 2).map((path) => readFileSync(path, 'utf8'))
  const texts = [splice(readme, readmeFigures(results)), splice(page, pageFigures(results)), chart(results.rows)]
  paths.forEach((path, index) => writeFileSync(path, texts[index]))
  return paths
}
