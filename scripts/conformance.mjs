// Runs the native engine's conformance tests on each version of Node, on the event-loop path and the thread path, on the
// main thread and in a worker. It needs the built addon, and the runtimes of scripts/runtimes.mjs.
//
//   node scripts/conformance.mjs [--quick | TEXT]       TEXT selects the combinations whose name has it
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { fail } from './common.mjs'
import { runtimePath } from './runtimes.mjs'

const NODES = { 'this Node': process.execPath, node22: runtimePath('node22'), node24: runtimePath('node24') }
const QUICK = ['node22, thread path, main thread', 'node24, event loop, worker']

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const [filter = ''] = process.argv.slice(2)
const quick = filter === '--quick'
const files = ['native-native', 'shared-memory', ...(quick ? [] : ['native-ts', 'ts-native'])]
let ran = 0

for (const [version, node] of Object.entries(NODES)) {
  for (const path of ['event loop', 'thread path']) {
    for (const place of ['main thread', 'worker']) {
      const name = `${version}, ${path}, ${place}`
      if (quick ? !QUICK.includes(name) : !name.includes(filter)) continue
      if (!existsSync(node)) fail(`needs ${version}: node scripts/runtimes.mjs`)
      const ava = ['node_modules/ava/entrypoints/cli.mjs']
      if (place === 'worker') ava.push('--config', '__test__/support/in-workers.config.mjs')
      const { status, stdout, stderr } = spawnSync(
        node,
        [...ava, ...files.map((file) => `__test__/conformance/${file}.test.ts`)],
        { env: { ...process.env, NET_QUEUE_IO_THREAD: path === 'thread path' ? '1' : '0' }, encoding: 'utf8' },
      )
      console.log(
        status === 0 ? `ok    ${name}: ${/\d+ tests passed/.exec(stdout)}` : `FAIL  ${name}\n${stdout}${stderr}`,
      )
      if (status !== 0) process.exitCode = 1
      ran++
    }
  }
}
if (ran === 0) fail(`no combination has "${filter}" in its name, such as "${QUICK[0]}"`)
