import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { build, type Plugin } from 'esbuild'
import { RESULTS_DIRECTORY } from './report/store.ts'

function redirect(entryPoint: string): Plugin {
  const resolve = ({ path }: { path: string }) => ({
    path: new URL(`.${path.slice('net-queue'.length)}/index.js`, pathToFileURL(entryPoint)).href,
    external: true,
  })
  return { name: 'other build', setup: (bundler) => bundler.onResolve({ filter: /^net-queue(\/|$)/ }, resolve) }
}

/**
 * Compiles a program to one plain JavaScript file and returns its path, so that a measured process runs without a
 * TypeScript loader. Packages stay outside the file; `net-queue` resolves to `dist/`, as it does for a user, or to
 * `otherBuild`, the entry point of another checkout.
 */
export async function bundle(entry: URL, otherBuild?: string): Promise<string> {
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
    plugins: otherBuild ? [redirect(otherBuild)] : [],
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
