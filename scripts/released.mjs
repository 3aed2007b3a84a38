// Builds the first released version from the history into .released/, for the tests against an older peer.
// Only its TypeScript engine is built: that takes seconds, and its two engines speak the same wire.
// NET_QUEUE_RELEASED names a checkout of that commit that is built already, to use instead.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fail, isMain } from './common.mjs'

const root = fileURLToPath(new URL('..', import.meta.url))
const PARTS = ['package.json', 'tsconfig.json', 'binding.cjs', 'binding.d.cts', 'ts', 'examples']

export const COMMIT = '8b0a25c32bc52c94d8a470eeaddd26230bae36bf'
export const FOLDER = resolve(root, process.env.NET_QUEUE_RELEASED || '.released')
export const ENTRY_POINT = join(FOLDER, 'dist/index.js')

/** False in a shallow clone, and in a copy without git. */
export function inHistory() {
  return spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: root }).status === 0
}

function build() {
  rmSync(FOLDER, { recursive: true, force: true })
  mkdirSync(FOLDER)
  const archive = execFileSync('git', ['archive', COMMIT, ...PARTS], { cwd: root, maxBuffer: 2 ** 26 })
  execFileSync('tar', ['-x', '-C', FOLDER], { input: archive })
  // Compiled under another name, so that a build which was interrupted does not pass for a finished one.
  const partial = join(FOLDER, 'partial')
  const flags = ['--project', FOLDER, '--noCheck', '--declaration', 'false', '--outDir', partial]
  execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), ...flags], { stdio: 'inherit' })
  renameSync(partial, join(FOLDER, 'dist'))
}

if (isMain(import.meta.url)) {
  if (!existsSync(ENTRY_POINT)) {
    if (process.env.NET_QUEUE_RELEASED) fail(`NET_QUEUE_RELEASED must name a built checkout: ${ENTRY_POINT} is missing`)
    if (inHistory()) build()
  }
  const absent = `The history lacks commit ${COMMIT.slice(0, 7)}, so the tests against the released version are skipped.`
  console.log(existsSync(ENTRY_POINT) ? `Released version ready: ${FOLDER}` : absent)
}
