import { fileURLToPath } from 'node:url'
import { cleanExit, python, pythonTest, start } from './python.ts'

// The example imports 'net-queue', so this runs the build in dist/.
pythonTest('the example averages the arrays of three Python workers', async (t) => {
  const file = fileURLToPath(new URL('../../examples/python/server.mjs', import.meta.url))
  const server = start(t, process.execPath, [file, '3', '0'])
  const [, port] = await server.printed(/port (\d+)\n/)
  const workers = [3, 6, 12].map((scale) => python(t, '../../../examples/python/worker.py', scale, port))
  for (const worker of workers) t.deepEqual(await cleanExit(t, worker), ['[[0.0, 7.0, 14.0], [21.0, 28.0, 35.0]]'])
  t.is((await cleanExit(t, server)).at(-1), 'sent the mean of 3 arrays of shape 2 x 3')
})
