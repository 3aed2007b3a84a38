import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { Worker } from 'node:worker_threads'
import type { ExecutionContext } from 'ava'
import { buildSync } from 'esbuild'

// Under node_modules, so that the compiled programs find the packages.
const CACHE = fileURLToPath(new URL('../../node_modules/.cache/', import.meta.url))
mkdirSync(CACHE, { recursive: true })
const directory = mkdtempSync(join(CACHE, 'net-queue-'))
process.on('exit', () => rmSync(directory, { recursive: true, force: true }))

/**
 * Compiles a program of this folder, so that its many threads start without a TypeScript loader. With `addon: false`
 * it looks for the addon where there is none.
 */
export function compile(name: string, { addon = true } = {}): string {
  const outfile = join(directory, `${name}-${addon}.mjs`)
  const home = addon ? new URL('../../ts/base/addon.ts', import.meta.url) : pathToFileURL(outfile)
  buildSync({
    entryPoints: [fileURLToPath(new URL(`programs/${name}.ts`, import.meta.url))],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    define: { 'import.meta.url': JSON.stringify(home.href) },
  })
  return outfile
}

/** Runs one of a program's roles in a worker, which ends with the test. The role's result is its last message. */
export function start(t: ExecutionContext, program: string, role: string, data: object = {}): Worker {
  const worker = new Worker(program, { workerData: { role, ...data }, execArgv: [] })
  t.teardown(async () => void (await worker.terminate()))
  return worker
}

/** A worker's next message. Rejects if it throws first. */
export async function heard(worker: Worker) {
  return (await once(worker, 'message'))[0]
}
