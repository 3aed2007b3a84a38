// The other JavaScript runtimes, as scripts/runtimes.mjs installs them.
import { existsSync } from 'node:fs'
import test, { type ExecutionContext, type SerialFn } from 'ava'
import { runtimePath } from '../../scripts/runtimes.mjs'
import { testUnless } from './needs.ts'

export const RUNTIMES = ['node22', 'node24', 'bun', 'deno'] as const
export type Runtime = (typeof RUNTIMES)[number]

export { runtimePath }

/** What runs a script when its path is appended. */
export function runtimeCommand(runtime: Runtime): string[] {
  return [runtimePath(runtime), ...(runtime === 'deno' ? ['run', '--allow-all', '--no-lock'] : [])]
}

/** A test that is given the runtime's command. Without the runtime it is skipped, or fails under CI. */
export function runtimeTest(
  runtime: Runtime,
  title: string,
  body: (t: ExecutionContext, command: string[]) => unknown,
  declare: typeof test | SerialFn = test,
): void {
  const lack = existsSync(runtimePath(runtime)) ? undefined : `needs ${runtime}: node scripts/runtimes.mjs`
  testUnless(lack, declare)(`${runtime}: ${title}`, (t) => body(t, runtimeCommand(runtime)))
}
