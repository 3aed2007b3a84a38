// The first released version, as scripts/released.mjs builds it, for tests against an older peer.
import { existsSync, readdirSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import test, { type ExecutionContext } from 'ava'
import { COMMIT, ENTRY_POINT, FOLDER, inHistory } from '../../scripts/released.mjs'
import { noteLack } from './lacks.ts'
import { testUnless } from './needs.ts'

const built = existsSync(ENTRY_POINT)

export const RELEASED_FOLDER: string = FOLDER

/** The native engine is there only in a checkout that NET_QUEUE_RELEASED names. */
export const RELEASED_ENGINES: ('native' | 'ts')[] =
  built && readdirSync(FOLDER).some((name) => name.endsWith('.node')) ? ['ts', 'native'] : ['ts']

/** A URL to import, here or in another process. Give its TCP communicators one of `RELEASED_ENGINES`. */
export function releasedEntryPoint(): string {
  return pathToFileURL(ENTRY_POINT).href
}

/** A serial test that is given the released package. Unbuilt, it is skipped; under CI it fails, unless the history lacks it. */
export function releasedTest(
  title: string,
  body: (t: ExecutionContext, released: typeof import('../../ts/index.ts')) => unknown,
): void {
  if (!built && !inHistory()) {
    noteLack(`needs commit ${COMMIT.slice(0, 7)} in the history: git fetch --unshallow, then node scripts/released.mjs`)
    return test.skip(`${title} (the history lacks commit ${COMMIT.slice(0, 7)})`, () => {})
  }
  const lack = built ? undefined : 'needs the released version: node scripts/released.mjs'
  testUnless(lack, test.serial)(title, async (t) => body(t, await import(releasedEntryPoint())))
}
