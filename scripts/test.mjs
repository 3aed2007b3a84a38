// Runs the Rust tests and then the ava tests. With --soak, everything runs at full size and the fuzzers run too.
// Other arguments go to ava, in place of the Rust tests: `npm test -- __test__/queue/options.test.ts`.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const FUZZERS = ['frames', 'session', 'structured', 'pickle']
const FUZZ_SECONDS = '600'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const soak = process.argv.includes('--soak')
const selection = process.argv.slice(2).filter((argument) => argument !== '--soak')
if (soak) process.env.NET_QUEUE_SOAK = '1'

/** @type {(command: string, ...args: string[]) => void} */
function run(command, ...args) {
  const { status } = spawnSync(command, args, { stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}

if (selection.length === 0) {
  // With the addon's profile and target, the TLS library is not built a second time.
  const host = spawnSync('rustc', ['--print', 'host-tuple'], { encoding: 'utf8' }).stdout.trim()
  run('cargo', 'test', '--release', '--target', host)
}
run(process.execPath, 'node_modules/ava/entrypoints/cli.mjs', ...(soak ? ['--timeout=1h'] : []), ...selection)
if (soak && selection.length === 0) {
  for (const name of FUZZERS) run(process.execPath, '--import=tsx', `__test__/fuzz/${name}.ts`, FUZZ_SECONDS)
}
