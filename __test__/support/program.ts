// Runs one scenario of __test__/programs in a process of its own, on the built package.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { isAbsolute } from 'node:path'
import { fileURLToPath } from 'node:url'

export function start(t, file: string, scenario: string, input = {}, env = {}) {
  const path = isAbsolute(file) ? file : fileURLToPath(new URL(`../programs/${file}.mjs`, import.meta.url))
  const child = fork(path, [scenario, JSON.stringify(input)], {
    execArgv: ['--expose-gc'],
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
  })
  t.teardown(() => child.kill('SIGKILL'))
  let errors = ''
  child.stderr.on('data', (text) => (errors += text))
  const exited = once(child, 'close').then(([code, signal]) => ({ code, signal, errors }))
  const reports = []
  child.on('message', (report) => reports.push(report))
  return {
    child,
    exited,
    /** The next thing that the program reports. Fails if it exits first. */
    async report() {
      if (reports.length === 0) await Promise.race([once(child, 'message'), exited])
      if (reports.length === 0) throw new Error(`${scenario} ended without a report: ${errors}`)
      return reports.shift()
    },
    /** Answers the program's `command()`. */
    tell(command = 'go') {
      child.send(command)
    },
  }
}

export const CLEAN_EXIT = { code: 0, signal: null, errors: '' }
