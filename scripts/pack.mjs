// Packs the main package and this machine's platform package, and prints the tarballs' paths. It builds nothing.
//
//   node scripts/pack.mjs [DIRECTORY]             into DIRECTORY, by default the root of the checkout
//   node scripts/pack.mjs --release [DIRECTORY]   every platform's package, from the .node files in the root
//
// Only a release names the platform packages in optionalDependencies. Any other tarball would send its installer to
// the registry for names that may belong to somebody else.
import { spawnSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { fail, npmEnvironment } from './common.mjs'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const { values, positionals } = parseArgs({ options: { release: { type: 'boolean' } }, allowPositionals: true })
const destination = resolve(positionals[0] ?? ROOT)
process.chdir(ROOT)

const read = (/** @type {string} */ path) => JSON.parse(readFileSync(path, 'utf8'))

/** @type {(manifest: { name: string, version: string }, files: string[]) => void} */
function pack(manifest, files) {
  const stage = mkdtempSync(join(tmpdir(), 'net-queue-pack-'))
  process.on('exit', () => rmSync(stage, { recursive: true, force: true }))
  for (const file of ['LICENSE', ...files]) cpSync(file, join(stage, basename(file)), { recursive: true })
  writeFileSync(join(stage, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`)
  const { status, stderr } = spawnSync('npm', ['pack', '--loglevel=error'], {
    cwd: stage,
    env: npmEnvironment(),
    shell: process.platform === 'win32',
  })
  if (status !== 0) fail(`npm pack failed for ${manifest.name}: ${stderr}`)
  const tarball = `${manifest.name}-${manifest.version}.tgz`
  mkdirSync(destination, { recursive: true })
  cpSync(join(stage, tarball), join(destination, tarball))
  console.log(join(destination, tarball))
}

if (!existsSync('dist/base/addon.js')) fail('there is nothing to pack yet: run `npm run package`, which builds first')
if (!existsSync('dist/index.cjs')) await import('./commonjs.mjs')
const { currentPlatform } = await import('../dist/base/addon.js')

const main = read('package.json')
const platforms = readdirSync('npm')
  .filter((platform) => values.release || platform === currentPlatform())
  .map((platform) => ({ platform, manifest: read(`npm/${platform}/package.json`) }))
if (platforms.length === 0) fail(`npm/ has no package for ${currentPlatform()}`)
for (const { manifest } of platforms) {
  if (manifest.version !== main.version) fail(`${manifest.name} has version ${manifest.version}, not ${main.version}`)
  if (!existsSync(manifest.main)) fail(`${manifest.main} has not been built`)
}

// What only the checkout needs. Without `scripts`, installing a tarball runs nothing.
for (const field of ['private', 'scripts', 'devDependencies', 'ava', 'prettier']) delete main[field]
main.files = main.files.filter((/** @type {string} */ pattern) => !pattern.endsWith('.node'))
if (values.release) {
  main.optionalDependencies = Object.fromEntries(platforms.map(({ manifest }) => [manifest.name, manifest.version]))
}
pack(main, ['README.md', ...main.files])
for (const { platform, manifest } of platforms) {
  pack({ ...manifest, repository: main.repository }, [`npm/${platform}/README.md`, manifest.main])
}
