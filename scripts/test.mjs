// Runs the Rust tests and then the ava tests, and says what was left out for lack of a tool.
//
//   npm test -- __test__/queue/options.test.ts   arguments go to ava, in place of the Rust tests
//   npm run soak                                 everything at full size, and the fuzzers
//   npm run soak -- threads fuzz-pickle          only these parts of that; `--list` names them all
import { spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fail } from './common.mjs'

const FUZZERS = ['frames', 'session', 'structured', 'pickle', 'packets']
const FUZZ_SECONDS = '600'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const soak = process.argv.includes('--soak')
const selection = process.argv.slice(2).filter((argument) => argument !== '--soak')

/** @type {(command: string, ...args: string[]) => boolean} */
const run = (command, ...args) => spawnSync(command, args, { stdio: 'inherit' }).status === 0
/** @type {(...args: string[]) => boolean} */
const ava = (...args) =>
  run(process.execPath, 'node_modules/ava/entrypoints/cli.mjs', ...(soak ? ['--timeout=1h'] : []), ...args)
/** @type {(...args: string[]) => boolean} */
const tsx = (...args) => run(process.execPath, '--import=tsx', ...args)

function rust() {
  // With the addon's profile and target, the TLS library is not built a second time.
  const host = spawnSync('rustc', ['--print', 'host-tuple'], { encoding: 'utf8' }).stdout.trim()
  return run('cargo', 'test', '--release', '--target', host)
}

/** The parts of the soak: the Rust tests, each folder of ava tests, the installed package, and each fuzzer. */
function soakParts() {
  const files = readdirSync('__test__', { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.test.ts'),
  )
  const parts = new Map([['rust', rust]])
  for (const file of files.sort()) {
    const [folder] = file.split(/[/\\]/)
    parts.set(folder, () => ava(`__test__/${folder}`))
  }
  parts.set('install', () => tsx('--test-reporter=spec', '__test__/package/install.ts'))
  for (const name of FUZZERS) parts.set(`fuzz-${name}`, () => tsx(`__test__/fuzz/${name}.ts`, FUZZ_SECONDS))
  return parts
}

/** One part's failure does not stop the others, which may take an hour. */
function runSoak() {
  process.env.NET_QUEUE_SOAK = '1'
  const parts = soakParts()
  const names = [...parts.keys()]
  if (selection.includes('--list')) return (console.log(names.join('\n')), true)
  if (!selection.every((word) => /^\w[\w-]*$/.test(word))) return ava(...selection)
  const unknown = selection.find((name) => !parts.has(name))
  if (unknown) fail(`the soak has no part ${unknown}; its parts are ${names.join(', ')}`)
  const outcomes = (selection.length > 0 ? selection : names).map((name) => {
    console.log(`\n== soak: ${name}`)
    const began = Date.now()
    const passed = parts.get(name)?.() === true
    return { passed, line: `${passed ? 'passed' : 'FAILED'}  ${name} (${Math.round((Date.now() - began) / 1000)} s)` }
  })
  console.log(`\n${outcomes.map(({ line }) => line).join('\n')}`)
  return outcomes.every(({ passed }) => passed)
}

// __test__/support/lacks.ts adds a line to this file for each thing that a test did not find.
const folder = mkdtempSync(join(tmpdir(), 'net-queue-test-'))
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
const lacks = (process.env.NET_QUEUE_LACKS = join(folder, 'lacks'))

const passed = soak ? runSoak() : (selection.length > 0 || rust()) && ava(...selection)
if (existsSync(lacks)) {
  const lines = new Set(readFileSync(lacks, 'utf8').trim().split('\n').sort())
  console.log(`\nSome tests were skipped. To include them:\n${[...lines].map((line) => `  - ${line}\n`).join('')}`)
}
if (passed && !soak && selection.length === 0) {
  console.log('Not part of this command: `npm run test:package`, `node scripts/loom.mjs` and `npm run soak`.')
}
process.exitCode = passed ? 0 : 1
