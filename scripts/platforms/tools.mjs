// Runs and installs the tools for other platforms. All but Debian's packages and Rust's targets go into .platforms/.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { npmEnvironment } from '../common.mjs'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const FOLDER = join(ROOT, '.platforms')
export const PYTHON_BIN = join(FOLDER, 'python/bin')

/** Zig is the C compiler and the linker. It carries the headers of every system, and links to a chosen glibc. */
const ZIG = ['ziglang==0.15.2', 'cargo-zigbuild==0.24.0']

/**
 * Throws unless the command succeeds.
 * @type {(command: string, args: string[], options?: import('node:child_process').SpawnSyncOptions) => void}
 */
export function run(command, args, options = {}) {
  const env = { ...npmEnvironment(), ...options.env }
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: 'inherit', ...options, env })
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`)
}

/** @type {(...parts: string[]) => string} */
export function folder(...parts) {
  mkdirSync(join(FOLDER, ...parts), { recursive: true })
  return join(FOLDER, ...parts)
}

export function installZig() {
  if (!existsSync(join(PYTHON_BIN, 'pip'))) run('python3', ['-m', 'venv', folder('python')])
  run(join(PYTHON_BIN, 'pip'), ['install', '--quiet', '--disable-pip-version-check', ...ZIG])
}

/** @type {(...packages: string[]) => void} */
export function installDebian(...packages) {
  if (spawnSync('dpkg', ['-s', ...packages]).status === 0) return
  const apt = process.getuid?.() === 0 ? ['apt-get'] : ['sudo', 'apt-get']
  run(apt[0], [...apt.slice(1), 'update', '-qq'])
  run(apt[0], [...apt.slice(1), 'install', '-y', '-qq', '--no-install-recommends', ...packages])
}

/**
 * Unpacks an npm package, whatever platform it is for, and returns its folder.
 * @type {(name: string, version: string) => string}
 */
export function unpackNpm(name, version) {
  const cwd = folder(`${name.replace('/', '-')}-${version}`)
  const unpacked = join(cwd, 'node_modules', name)
  if (existsSync(unpacked)) return unpacked
  writeFileSync(join(cwd, 'package.json'), '{ "private": true }')
  const flags = ['--force', '--ignore-scripts', '--no-bin-links', '--no-package-lock', '--no-audit', '--loglevel=error']
  run('npm', ['install', ...flags, `${name}@${version}`], { cwd })
  return unpacked
}
