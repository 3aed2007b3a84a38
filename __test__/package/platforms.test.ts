// The parts of the scripts for other platforms that need none of their tools.
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { TARGETS } from '../../scripts/platforms/build.mjs'
import { checkAddon } from '../../scripts/platforms/check.mjs'
import { HOSTS } from '../../scripts/platforms/hosts.mjs'
import { PORTABLE } from '../../scripts/portable.mjs'
import { PREBUILT } from '../../ts/base/addon.ts'
import { scratch } from '../support/scratch.ts'
import { ROOT, run } from './manual.ts'

test('an addon that needs more of a system than Node does is refused, with what it needs', (t) => {
  const check = (platform: string, ...names: string[]) => {
    const path = join(scratch(t), `net-queue.${platform}.node`)
    writeFileSync(path, `\0${names.join('\0')}\0`)
    return () => checkAddon(path)
  }
  t.notThrows(check('linux-x64-gnu', 'GLIBC_2.2.5', 'GLIBC_2.3', 'GLIBC_2.9', 'GLIBC_2.28'))
  t.throws(check('linux-x64-gnu', 'GLIBC_2.17', 'GLIBC_2.29', 'GLIBC_2.34'), {
    message: /needs GLIBC_2.29, GLIBC_2.34,/,
  })
  t.throws(check('linux-arm64-gnu', 'GLIBC_ABI_DT_RELR'), { message: /needs GLIBC_ABI_DT_RELR/ })
  t.throws(check('linux-x64-musl', 'GLIBC_2.17'), { message: /needs GLIBC_2.17/ })
  t.notThrows(check('win32-x64-msvc', 'KERNEL32.dll', 'ws2_32.dll'))
  t.throws(check('win32-x64-msvc', 'KERNEL32.dll', 'VCRUNTIME140.dll'), { message: /needs VCRUNTIME140.dll/ })
})

test('every Linux addon can be built and run, and the portable tests exist', (t) => {
  t.deepEqual(Object.keys(HOSTS), Object.keys(TARGETS))
  for (const platform of PREBUILT.filter((name) => name.startsWith('linux'))) t.true(platform in TARGETS, platform)
  for (const file of PORTABLE) t.true(existsSync(join(ROOT, file)), file)
})

test('an unknown platform is named before anything is installed', async (t) => {
  await t.throwsAsync(run(process.execPath, ['scripts/platforms.mjs', 'plan9']), { message: /no platform "plan9"/ })
})
