import { fileURLToPath } from 'node:url'
import { Worker } from 'node:worker_threads'
import type { ExecutionContext } from 'ava'
import { buildSync } from 'esbuild'
import type { roles } from './roles.ts'

// One bundle for all, because a TypeScript loader in each worker takes longer to start than these tests run.
const entryPoints = [fileURLToPath(new URL('roles.ts', import.meta.url))]
const [program] = buildSync({ entryPoints, bundle: true, platform: 'node', target: 'node20', write: false }).outputFiles

/** Runs a function of roles.ts in a worker that ends with the test. `ready` and `result` reject if it throws. */
export function spawn<Role extends keyof typeof roles>(
  t: ExecutionContext,
  role: Role,
  data: Parameters<(typeof roles)[Role]>[0],
) {
  const worker = new Worker(program.text, { eval: true, execArgv: [], workerData: { role, data } })
  t.teardown(async () => void (await worker.terminate()))
  const first = <T>(kind: string) =>
    new Promise<T>((resolve, reject) => {
      worker.on('message', (message) => message.kind === kind && resolve(message.value)).on('error', reject)
    })
  const ready = first<void>('ready')
  const result = first<Awaited<ReturnType<(typeof roles)[Role]>>>('result')
  for (const promise of [ready, result]) promise.catch(() => {})
  return { worker, threadId: worker.threadId, ready, result }
}

export function sharedWords(length: number) {
  return new Int32Array(new SharedArrayBuffer(length * 4))
}
