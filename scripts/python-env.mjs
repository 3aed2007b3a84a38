// Creates .venv with Python 3.13 and the packages that the interoperability tests and the benchmark run against.
// A .venv that already holds them is left as it is.
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fail } from './common.mjs'

const root = fileURLToPath(new URL('..', import.meta.url))
const venv = join(root, '.venv')
const python = join(venv, process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python')
const requirements = join(root, '__test__/python/requirements.txt')
// Written last, so that an install which was interrupted does not pass for a finished one.
const installed = join(venv, 'requirements.txt')

/** @type {(command: string[]) => boolean} */
function isPython313([command, ...args]) {
  return spawnSync(command, [...args, '-c', 'import sys; sys.exit(sys.version_info[:2] != (3, 13))']).status === 0
}

/** @type {() => string[][]} */
function candidates() {
  const versions = join(process.env.PYENV_ROOT ?? join(homedir(), '.pyenv'), 'versions')
  const pyenv = existsSync(versions) ? readdirSync(versions).filter((name) => /^3\.13\.\d+$/.test(name)) : []
  pyenv.sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
  const onPath = [['python3.13'], ['python3'], ['python'], ['py', '-3.13']]
  return [...onPath, ...pyenv.map((name) => [join(versions, name, 'bin/python')])]
}

/** @type {(command: string[]) => void} */
function run([command, ...args]) {
  const { status, error } = spawnSync(command, args, { stdio: 'inherit' })
  if (status !== 0) fail(`${[command, ...args].join(' ')} failed${error ? `: ${error.message}` : ''}`)
}

const wanted = readFileSync(requirements, 'utf8')
if (!existsSync(installed) || readFileSync(installed, 'utf8') !== wanted || !isPython313([python])) {
  const base = candidates().find(isPython313)
  if (base === undefined) {
    fail(
      'Python 3.13 was found neither on PATH nor under pyenv. Install it with `pyenv install 3.13`, ' +
        'with `uv python install 3.13` or with your package manager, then run this again.',
    )
  }
  run([...base, '-m', 'venv', '--clear', venv])
  run([python, '-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '--requirement', requirements])
  writeFileSync(installed, wanted)
}
console.log(`Python environment ready: ${python}`)
