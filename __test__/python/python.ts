// Runs the programs in peers/ with the Python that scripts/python-env.mjs installs.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import test, { type ExecutionContext, type SerialFn } from 'ava'
import { noteLack } from '../support/lacks.ts'

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url))
export const PYTHON = here(process.platform === 'win32' ? '../../.venv/Scripts/python.exe' : '../../.venv/bin/python')
const ADVICE = 'there is no Python environment; `node scripts/python-env.mjs` creates it'

const installed = existsSync(here('../../.venv/requirements.txt')) && existsSync(PYTHON)
if (!installed && process.env.CI) throw new Error(`CI must run the Python interoperability tests, and ${ADVICE}`)
if (!installed) noteLack('needs the Python environment: node scripts/python-env.mjs')

/** Declares a test that needs Python. Without it, the test is reported as skipped. */
export const pythonTest: SerialFn | SerialFn['skip'] = installed ? test.serial : test.serial.skip

export interface Exit {
  readonly code: number | null
  readonly stdout: string
  readonly stderr: string
}

export interface Program {
  readonly exited: Promise<Exit>
  /** Resolves with the first match in its output, and rejects if it exits without one. */
  printed(pattern: RegExp): Promise<RegExpExecArray>
  /** Gives it this input, and no more. */
  input(text: string): void
  kill(): void
}

/** Starts a program that ends with the test at the latest. One that hangs is killed, so that its output is seen. */
export function start(t: ExecutionContext, command: string, args: string[]): Program {
  const child = spawn(command, args, { timeout: 120_000, killSignal: 'SIGKILL' })
  let stdout = ''
  let stderr = ''
  child.stdout.setEncoding('utf8').on('data', (text) => (stdout += text))
  // The Python package logs a lost connection without end.
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr = (stderr + text).slice(0, 8000)))
  // A program that exits before reading its input is judged by its exit.
  child.stdin.on('error', () => {})
  const exited = once(child, 'close').then(([code]) => ({ code, stdout, stderr }))
  const kill = (): void => void child.kill('SIGKILL')
  t.teardown(kill)
  return {
    exited,
    kill,
    input: (text) => void child.stdin.end(text),
    printed: (pattern) =>
      new Promise((resolve, reject) => {
        const look = (): void => {
          const match = pattern.exec(stdout)
          if (match) resolve(match)
        }
        look()
        child.stdout.on('data', look)
        void exited.then(() => reject(new Error(`${args.join(' ')} exited without ${pattern}:\n${stdout}${stderr}`)))
      }),
  }
}

/** Starts a Python file, given from peers/, with every warning shown. */
export function python(t: ExecutionContext, file: string, ...args: (string | number)[]): Program {
  return start(t, PYTHON, ['-B', '-u', '-W', 'always', here(`peers/${file}`), ...args.map(String)])
}

/** Asserts that a program exits with success and without a word on stderr, and returns its lines of output. */
export async function cleanExit(t: ExecutionContext, program: Program): Promise<string[]> {
  const { code, stdout, stderr } = await program.exited
  t.deepEqual({ code, stderr }, { code: 0, stderr: '' })
  return stdout.split(/\r?\n/).slice(0, -1)
}
