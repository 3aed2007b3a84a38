// What `npm test` and `npm run soak` say.
import test from 'ava'
import { scratch } from '../support/scratch.ts'
import { run } from './manual.ts'

const script = (args: string[], env = {}) =>
  run(process.execPath, ['scripts/test.mjs', ...args], { env: { PATH: process.env.PATH, ...env } })

test('npm test ends with what it skipped, and how to include it', async (t) => {
  const { stdout } = await script(['__test__/package/runtimes.test.ts'], { NET_QUEUE_RUNTIMES: scratch(t) })
  t.regex(stdout, /tests were skipped. To include them:\n  - needs bun: node scripts\/runtimes.mjs\n  - needs deno/)
})

test('the soak lists its parts, and refuses an unknown one', async (t) => {
  const parts = (await script(['--soak', '--list'])).stdout.split('\n')
  for (const part of ['rust', 'simulation', 'threads', 'install', 'fuzz-frames']) t.true(parts.includes(part), part)
  await t.throwsAsync(script(['--soak', 'thread']), { message: /no part thread; its parts are rust, / })
})
