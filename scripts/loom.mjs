// Runs the loom models, then shows that they have teeth: each line `<ordering> <model>` of a crate's
// tests/weakenings.txt makes that ordering Relaxed, or skips that step, and the model must then fail.
//
//   node scripts/loom.mjs [ring] [qsbr] [handover]
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fail } from './common.mjs'

const CRATES = ['ring', 'qsbr', 'handover']
const root = join(import.meta.dirname, '..')

/**
 * Builds a crate's models and returns their executable. One build serves every weakening.
 * @param {string} crate
 * @returns {string}
 */
function build(crate) {
  const args = ['test', '--release', '--no-run', '--message-format=json-render-diagnostics', '--test', 'loom']
  const cargo = spawnSync('cargo', [...args, '-p', `net-queue-${crate}`, '--target-dir', 'target/loom'], {
    cwd: root,
    env: { ...process.env, RUSTFLAGS: '--cfg loom' },
    stdio: ['ignore', 'pipe', 'inherit'],
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  })
  if (cargo.status !== 0) fail(`could not build the models of crates/${crate}: ${cargo.error ?? 'see above'}`)
  const messages = cargo.stdout.trim().split('\n')
  return messages.map((line) => JSON.parse(line)).findLast((message) => message.executable).executable
}

/**
 * Runs one model in a process of its own, because a failing model may abort.
 * @param {string} executable
 * @param {string} model
 * @param {string} weakened
 * @returns {{ passed: boolean, reason: string | undefined, output: string }}
 */
function run(executable, model, weakened) {
  const { status, stdout, stderr, error } = spawnSync(executable, [model, '--exact', '--nocapture'], {
    env: { ...process.env, LOOM_WEAKEN: weakened, RUST_BACKTRACE: '0' },
    encoding: 'utf8',
    timeout: 600_000,
  })
  if (error) fail(`${model} did not finish: ${error.message}`)
  return { passed: status === 0, reason: /panicked at .*\n(.*)/.exec(stderr)?.[1], output: stdout + stderr }
}

const results = { passed: 0, failed: 0 }

/**
 * @param {boolean} good
 * @param {string} line
 * @param {string} detail What to show when it is not good.
 */
function report(good, line, detail) {
  results[good ? 'passed' : 'failed']++
  console.log(good ? `ok    ${line}` : `FAIL  ${line}\n${detail}`)
}

for (const crate of process.argv.length > 2 ? process.argv.slice(2) : CRATES) {
  if (!CRATES.includes(crate)) fail(`unknown crate "${crate}"; the crates with models are ${CRATES.join(', ')}`)
  const executable = build(crate)
  const listing = spawnSync(executable, ['--list', '--format=terse'], { encoding: 'utf8' }).stdout
  const models = [...listing.matchAll(/^(\S+): test/gm)].map((match) => match[1])
  if (models.length === 0) fail(`crates/${crate} has no models`)
  const weakenings = readFileSync(join(root, 'crates', crate, 'tests/weakenings.txt'), 'utf8')
    .split('\n')
    .map((line) => line.replace(/#.*/, '').trim())
    .filter((line) => line !== '')
    .map((line) => line.split(/\s+/))

  for (const model of models) {
    const { passed, output } = run(executable, model, '')
    report(passed, `${crate}: ${model}`, output)
  }
  for (const [ordering, model] of weakenings) {
    if (!models.includes(model)) fail(`crates/${crate}/tests/weakenings.txt names "${model}", which is no model`)
    const { passed, reason, output } = run(executable, model, ordering)
    const outcome = passed ? 'still passes' : `fails: ${reason?.slice(0, 60) ?? 'without a panic'}`
    report(!passed && reason !== undefined, `${crate}: without ${ordering}, ${model} ${outcome}`, output)
  }
}
console.log(`loom: ${results.passed} passed, ${results.failed} failed`)
process.exitCode = results.failed === 0 ? 0 : 1
