// Installs the other JavaScript runtimes that tests run on, from their npm packages, into .runtimes/ or the folder that
// NET_QUEUE_RUNTIMES names. They are too large to be among the package's own dependencies.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fail, isMain, npmEnvironment } from './common.mjs'

const folder = resolve(process.env.NET_QUEUE_RUNTIMES || fileURLToPath(new URL('../.runtimes', import.meta.url)))
const { arch } = process
const PACKAGES = {
  node22: { name: 'n22', version: `npm:node-linux-${arch}@22.24.0`, program: 'bin/node' },
  node24: { name: 'n24', version: `npm:node-linux-${arch}@24.24.0`, program: 'bin/node' },
  bun: { name: `@oven/bun-linux-${arch === 'arm64' ? 'aarch64' : arch}`, version: '1.5.0', program: 'bin/bun' },
  deno: { name: `@deno/linux-${arch}-glibc`, version: '2.9.6', program: 'deno' },
}

/** @type {(runtime: keyof typeof PACKAGES) => string} */
export function runtimePath(runtime) {
  const { name, program } = PACKAGES[runtime]
  return join(folder, 'node_modules', name, program)
}

function install() {
  if (process.platform !== 'linux') fail('the other runtimes are installed only on Linux')
  const dependencies = Object.fromEntries(Object.values(PACKAGES).map(({ name, version }) => [name, version]))
  mkdirSync(folder, { recursive: true })
  const manifest = join(folder, 'package.json')
  if (process.env.NET_QUEUE_RUNTIMES && existsSync(manifest)) {
    fail(`${folder} has a package.json but lacks a runtime; name an empty folder in NET_QUEUE_RUNTIMES`)
  }
  writeFileSync(manifest, JSON.stringify({ private: true, dependencies }))
  // Without links to their programs, since both Node packages call theirs `node`.
  const flags = ['--ignore-scripts', '--no-bin-links', '--no-package-lock', '--no-audit', '--loglevel=error']
  const { status } = spawnSync('npm', ['install', ...flags], { cwd: folder, env: npmEnvironment(), stdio: 'inherit' })
  if (status !== 0) fail(`npm could not install the runtimes into ${folder}`)
}

if (isMain(import.meta.url)) {
  if (!Object.keys(PACKAGES).map(runtimePath).every(existsSync)) install()
  console.log(`Runtimes ready: ${folder}`)
}
