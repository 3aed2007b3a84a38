// Runs __test__/programs/memory.mjs on each version of Node, since they differ in what can be detached, and how.
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import test, { type ExecutionContext } from 'ava'
import { ENGINES } from '../conformance/rig.ts'
import { runtimeTest } from '../support/runtimes.ts'
import { scratch } from '../support/scratch.ts'
import { SOAK } from '../support/waiting.ts'

const PROGRAM = fileURLToPath(new URL('../programs/memory.mjs', import.meta.url))

function onEachNode(title: string, scenario: string, input: (t: ExecutionContext) => object): void {
  const body = (t: ExecutionContext, [node]: string[]) =>
    t.notThrowsAsync(promisify(execFile)(node, ['--expose-gc', PROGRAM, scenario, JSON.stringify(input(t))]))
  test.serial(title, (t) => body(t, [process.execPath]))
  for (const runtime of ['node22', 'node24'] as const) runtimeTest(runtime, title, body, test.serial)
}

for (const engine of ENGINES) {
  onEachNode(`${engine}: release, asynchronous I/O, transfers, terminate and close, all at once`, 'stress', (t) => ({
    engine,
    seed: 1,
    folder: scratch(t),
    ...(SOAK ? { rounds: 10, count: 1000 } : { rounds: 1, count: 192 }),
  }))
  onEachNode(`${engine}: WebAssembly memory may grow under a put`, 'wasm', () => ({ engine }))
  onEachNode(`${engine}: a buffer that is detached under a put sends no other bytes`, 'detachedUnderPut', () => ({
    engine,
  }))
}

const native = () => ({ engine: 'native' })
onEachNode('a thread may end with a batch that it has sent on', 'forwardedBatch', native)
onEachNode('a block that was detached under a socket is not reused', 'detachedUnderSocket', native)
onEachNode('a buffer that has been sent is freed', 'sentAndFreed', native)
onEachNode('a message that outlives its engine does not keep the pool', 'outlived', native)
