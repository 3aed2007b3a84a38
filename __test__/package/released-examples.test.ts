// The released version's examples, unchanged, on today's built package.
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import type { ExecutionContext } from 'ava'
import { cleanExit, PYTHON, pythonTest, start } from '../python/python.ts'
import { RELEASED_FOLDER, releasedTest } from '../support/released.ts'
import { scratch } from '../support/scratch.ts'
import { ROOT, run } from './manual.ts'

const EXAMPLES = [
  'broadcast',
  'federated-averaging',
  'grpc',
  'job-queue',
  'large-file',
  'mqtt',
  'request-reply',
  'routing-table',
  'tls',
  'worker-pool',
].map((name) => `${name}.mjs`)
const SOURCE = join(RELEASED_FOLDER, 'examples')

/** A copy of the examples in which 'net-queue' is this checkout. Where they lie, it is the released version. */
function application(t: ExecutionContext): string {
  const folder = scratch(t)
  cpSync(SOURCE, folder, { recursive: true })
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(ROOT, join(folder, 'node_modules/net-queue'), 'junction')
  symlinkSync(join(ROOT, 'node_modules/aedes'), join(folder, 'node_modules/aedes'), 'junction')
  return folder
}

releasedTest('no released example is left out', (t) => {
  t.deepEqual(readdirSync(SOURCE).sort(), [...EXAMPLES, 'python', 'tsconfig.json'].sort())
})

for (const name of EXAMPLES) {
  releasedTest(`the released ${name} checks its result and exits`, async (t) => {
    const { stdout, stderr } = await run(process.execPath, [name], { cwd: application(t), timeout: 150_000 })
    t.is(stderr, '')
    t.not(stdout, '')
  })
}

if (existsSync(SOURCE)) {
  pythonTest('the released Python example averages the arrays of two workers', async (t) => {
    const folder = join(application(t), 'python')
    const server = start(t, process.execPath, [join(folder, 'server.mjs'), '2', '0'])
    const [, port] = await server.printed(/port (\d+)\n/)
    const workers = [2, 4].map((scale) => start(t, PYTHON, ['-B', join(folder, 'worker.py'), `${scale}`, port]))
    for (const worker of workers) t.deepEqual(await cleanExit(t, worker), ['[[0.0, 3.0, 6.0], [9.0, 12.0, 15.0]]'])
    t.is((await cleanExit(t, server)).at(-1), 'sent the mean of 2 arrays of shape 2 x 3')
  })
}
