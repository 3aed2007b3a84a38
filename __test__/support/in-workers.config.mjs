// ava's settings for running each test file in a worker thread.
import { setFlagsFromString } from 'node:v8'

// A worker takes no V8 flags of its own.
setFlagsFromString('--expose-gc')

export default {
  files: ['__test__/**/*.test.ts'],
  extensions: { ts: 'module' },
  workerThreads: true,
  require: ['./__test__/support/load-typescript.mjs'],
  concurrency: 2,
  timeout: '3m',
}
