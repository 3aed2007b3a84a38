// Runs the `net-queue` command as a process.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { until } from '../support/waiting.ts'

export const BUILT = [process.execPath, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))]

/** `teardown` is given what kills it. With `input`, its standard input ends after that. */
export function launch(teardown, [program, ...args]: string[], { input = undefined, env = {} } = {}) {
  const child = spawn(program, args, { env: { ...process.env, ...env } })
  teardown(() => void child.kill('SIGKILL'))
  const output: Buffer[] = []
  let stderr = ''
  child.stdout.on('data', (bytes) => output.push(bytes))
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text))
  child.stdin.on('error', () => {})
  if (input !== undefined) child.stdin.end(input)
  const bytes = () => Buffer.concat(output)
  let over = false
  const ended = once(child, 'close').then(([code, signal]) => {
    over = true
    return { status: code ?? signal, stdout: `${bytes()}`, stderr: stderr.replace(/^.*listening on.*\n/, '') }
  })
  async function seen(read: () => string, pattern: RegExp) {
    await until(() => over || pattern.test(read()))
    if (!pattern.test(read())) throw new Error(`it ended before ${pattern}: ${stderr}`)
    return pattern.exec(read())
  }
  return {
    child,
    ended,
    bytes,
    /** Where `listen` listens. */
    url: async () => (await seen(() => stderr, /listening on (.*)\n/))[1],
    printed: (pattern: RegExp) => seen(() => `${bytes()}`, pattern),
    /** Feeds it lines for as long as it reads, up to 64 MiB. */
    flood() {
      const block = 'line\n'.repeat(13_107)
      let left = 1024
      const fill = () => {
        while (left-- > 0 && child.stdin.write(block));
      }
      child.stdin.on('drain', fill)
      fill()
    },
  }
}

export const success = (stdout = '') => ({ status: 0, stdout, stderr: '' })
