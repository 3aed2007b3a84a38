import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { RESULTS_DIRECTORY } from './report/store.ts'

/**
 * Compiles a program to one plain JavaScript file and returns its path, so that a measured process runs without a
 * TypeScript loader. Packages stay outside the file; `net-queue` resolves to `dist/`, as it does for a user.
 */
export async function bundle(entry: URL): Promise<string> {
  const source = fileURLToPath(entry)
  const { outputFiles } = await build({
    entryPoints: [source],
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    // Not bench/tsconfig.json, whose `paths` lead the type checker to the sources.
    tsconfigRaw: {},
    write: false,
    logLevel: 'silent',
  })
  // Named after its contents and moved into place whole, so that runs at the same time cannot disturb each other.
  const [{ contents }] = outputFiles
  const directory = join(RESULTS_DIRECTORY, 'programs')
  const digest = createHash('sha256').update(contents).digest('hex').slice(0, 12)
  const path = join(directory, `${basename(source, '.ts')}-${digest}.mjs`)
  if (!existsSync(path)) {
    mkdirSync(directory, { recursive: true })
    writeFileSync(`${path}.${process.pid}`, contents)
    renameSync(`${path}.${process.pid}`, path)
  }
  return path
}
