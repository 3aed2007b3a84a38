import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { loadResults } from '../report/index.ts'
import { chart } from './chart.ts'
import { END, markdown, splice, START } from './markdown.ts'

const DOCS = fileURLToPath(new URL('../../docs', import.meta.url))

/** Writes a run into `performance.md` and `chart.svg`, and returns their paths. */
export function publish(run: string, directory = DOCS): string[] {
  const results = loadResults(run)
  const [page, picture] = [join(directory, 'performance.md'), join(directory, 'chart.svg')]
  const before = existsSync(page) ? readFileSync(page, 'utf8') : `# Performance\n\n${START}\n${END}\n`
  const [after, svg] = [splice(before, markdown(results)), chart(results.rows)]
  writeFileSync(page, after)
  writeFileSync(picture, svg)
  return [page, picture]
}
