import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { RUNTIMES, runtimeTest } from '../support/runtimes.ts'
import { scratch } from '../support/scratch.ts'

const NAME = `console.log(['bun', 'deno'].find((name) => process.versions[name]) ?? 'node' + parseInt(process.versions.node))`

for (const runtime of RUNTIMES) {
  runtimeTest(runtime, 'the tests get the runtime that they ask for', async (t, [program, ...flags]) => {
    const script = join(scratch(t), 'name.mjs')
    writeFileSync(script, NAME)
    const { stdout } = await promisify(execFile)(program, [...flags, script])
    t.is(stdout.trim(), runtime)
  })

  runtimeTest(
    runtime,
    'the native engine exchanges messages on TCP and in shared memory',
    async (t, [program, ...flags]) => {
      const script = fileURLToPath(new URL('../programs/exchange.mjs', import.meta.url))
      const { stdout } = await promisify(execFile)(program, [...flags, script, join(scratch(t), 'socket')], {
        timeout: 60_000,
      })
      t.is(stdout.trim(), 'tcp,shm')
    },
  )
}
