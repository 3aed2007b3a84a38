// Runs the tests of the addon that need nothing but Node, on whatever platform this Node is for. It builds nothing.
// Arguments go to ava in their place.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { isMain } from './common.mjs'

export const PORTABLE = [
  '__test__/conformance/native-native.test.ts',
  '__test__/conformance/native-ts.test.ts',
  '__test__/conformance/ts-native.test.ts',
  '__test__/queue/lifecycle.test.ts',
  '__test__/transport/native/idle.test.ts',
  '__test__/transport/native/link.test.ts',
  '__test__/transport/tls/tcp.test.ts',
]

if (isMain(import.meta.url)) {
  const selection = process.argv.length > 2 ? process.argv.slice(2) : PORTABLE
  const { status } = spawnSync(process.execPath, ['node_modules/ava/entrypoints/cli.mjs', ...selection], {
    cwd: fileURLToPath(new URL('..', import.meta.url)),
    // Without the addon they must fail, and not pass on the TypeScript engine.
    env: { ...process.env, NET_QUEUE_ENGINE: 'native' },
    stdio: 'inherit',
  })
  process.exit(status ?? 1)
}
