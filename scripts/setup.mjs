// Installs and builds whatever is missing or out of date. It needs nothing but Node, and Rust for the addon.
//
//   node scripts/setup.mjs            without Rust, or if the addon does not build, goes on without the addon
//   node scripts/setup.mjs --native   fails instead
//   node scripts/setup.mjs --no-build only installs
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fail, npmEnvironment } from './common.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const STAMPS = 'node_modules/.cache/net-queue'
const insist = process.argv.includes('--native')

/** @type {(command: string, args: string[], stdio?: 'inherit' | 'ignore') => boolean} */
function run(command, args, stdio = 'inherit') {
  const env = npmEnvironment()
  return spawnSync(command, args, { stdio, env, shell: process.platform === 'win32' && command === 'npm' }).status === 0
}

/** @type {(path: string) => string[]} */
function filesIn(path) {
  if (!existsSync(path)) return []
  return statSync(path).isDirectory()
    ? readdirSync(path)
        .sort()
        .flatMap((name) => filesIn(join(path, name)))
    : [path]
}

/**
 * Runs `make` unless its result is there and its inputs are what they were the last time.
 * @type {(name: string, inputs: string[], present: boolean, make: () => boolean) => boolean}
 */
function step(name, inputs, present, make) {
  const hash = createHash('sha256')
  for (const file of inputs.flatMap(filesIn)) hash.update(`${file}\0`).update(readFileSync(file))
  const [stamp, digest] = [join(STAMPS, name), hash.digest('hex')]
  if (present && existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return true
  // A failure may leave half a result, which must not pass for the earlier one if the inputs are changed back.
  rmSync(stamp, { force: true })
  if (!make()) return false
  mkdirSync(STAMPS, { recursive: true })
  writeFileSync(stamp, digest)
  return true
}

/** Whether each direct dependency has the locked version, whoever installed it. */
function installed() {
  const read = (/** @type {string} */ path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {})
  const { dependencies, devDependencies } = read('package.json')
  const { packages } = read('package-lock.json')
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const { version } = read(`node_modules/${name}/package.json`)
    // Yarn does not read the lock file, and must not have its tree replaced under it.
    const locked = existsSync('node_modules/.yarn-integrity') ? version : packages?.[`node_modules/${name}`]?.version
    return version !== undefined && version === (locked ?? version)
  })
}

if (!installed() && !run('npm', ['ci', '--ignore-scripts', '--include=dev', '--loglevel=error'])) fail('npm ci failed')
if (process.argv.includes('--no-build')) process.exit(0)

const hasRust = run('cargo', ['--version'], 'ignore')
const hasAddon = readdirSync('.').some((name) => name.endsWith('.node'))
const NAPI = 'node_modules/@napi-rs/cli/dist/cli.js'
const NAPI_BUILD = 'build --platform --release --manifest-path crates/binding/Cargo.toml --output-dir .'.split(' ')
// On Alpine for arm64, napi would ask for a cross-linker that is not there.
if (process.arch === 'arm64') process.env.CARGO_TARGET_AARCH64_UNKNOWN_LINUX_MUSL_LINKER ??= 'cc'
const built = step('addon', ['.cargo', 'crates', 'Cargo.toml', 'Cargo.lock'], hasAddon, () => {
  return hasRust && run(process.execPath, [NAPI, ...NAPI_BUILD, '--js', 'binding.cjs', '--dts', 'binding.d.cts'])
})
if (!built) {
  const reason = hasRust ? 'the native addon did not build' : 'Rust is not installed (cargo is not on the PATH)'
  if (insist) fail(`${reason}, and this command needs the addon`)
  console.error(`net-queue: ${reason}, so ${hasAddon ? 'an older addon' : 'the TypeScript engine'} will be used`)
}

const compile = () => {
  // Only what has lost its source goes, so a program that is running from dist/ is not disturbed.
  for (const file of filesIn('dist')) {
    if (!existsSync(file.replace(/^dist/, 'ts').replace(/\.(c?js|d\.c?ts)$/, '.ts'))) rmSync(file)
  }
  return run(process.execPath, ['node_modules/typescript/bin/tsc']) && run(process.execPath, ['scripts/commonjs.mjs'])
}
if (
  !step('js', ['ts', 'tsconfig.json', 'binding.d.cts', 'scripts/commonjs.mjs'], existsSync('dist/index.cjs'), compile)
)
  fail('tsc failed')
