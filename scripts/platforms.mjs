// Builds the addon for other platforms and runs the portable tests on each, under qemu or Wine. It needs Debian on x64,
// rustup and Python, and installs the rest.
//
//   npm run test:platforms [-- PLATFORM…]              by default, all of them
//   npm run test:platforms -- PLATFORM -- ARGUMENT…    gives ava these in place of the portable tests
//   node scripts/platforms.mjs --build [PLATFORM…]     only builds, into .platforms/
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fail } from './common.mjs'
import { build, TARGETS } from './platforms/build.mjs'
import { HOSTS } from './platforms/hosts.mjs'
import { FOLDER, ROOT } from './platforms/tools.mjs'

const words = process.argv.slice(2)
const forAva = words.includes('--') ? words.splice(words.indexOf('--')).slice(1) : []
const named = words.filter((word) => word !== '--build')
const unknown = named.find((name) => !Object.hasOwn(TARGETS, name))
if (unknown) fail(`there is no platform "${unknown}"; choose from ${Object.keys(TARGETS).join(', ')}`)

/** @type {(platform: string, addon: string) => Promise<void>} */
async function test(platform, addon) {
  const { command, env, path = String } = HOSTS[platform]()
  const log = join(FOLDER, `${platform}.log`)
  console.log(`Testing; the output goes to ${log}`)
  // Under Wine, Node cannot write to a Unix pipe or terminal.
  const output = openSync(log, 'w')
  const child = spawn(command[0], [...command.slice(1), 'scripts/portable.mjs', ...forAva], {
    cwd: ROOT,
    env: { ...process.env, ...env, NAPI_RS_NATIVE_LIBRARY_PATH: path(addon) },
    stdio: ['ignore', output, output],
  })
  const [status] = await once(child, 'exit').finally(() => closeSync(output))
  console.log(readFileSync(log, 'utf8').replace(/^ *[✔√].*\r?\n/gm, ''))
  if (status !== 0) throw new Error('the tests failed')
}

const failures = []
for (const platform of named.length > 0 ? named : Object.keys(TARGETS)) {
  console.log(`\n== ${platform}`)
  try {
    const addon = build(platform)
    if (!words.includes('--build')) await test(platform, addon)
  } catch (error) {
    failures.push(`${platform}: ${/** @type {Error} */ (error).message}`)
  }
}
if (failures.length > 0) fail(failures.join('\n'))
