// Builds the addon for another platform, on Linux. The release's four Linux addons are built this way.
import { copyFileSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { GLIBC, checkAddon } from './check.mjs'
import { folder, FOLDER, installZig, PYTHON_BIN, run } from './tools.mjs'

/**
 * Rust's names. The release's Windows addon is for MSVC, whose libraries only Microsoft hands out.
 * @type {Record<string, string>}
 */
export const TARGETS = {
  'linux-x64-gnu': 'x86_64-unknown-linux-gnu',
  'linux-arm64-gnu': 'aarch64-unknown-linux-gnu',
  'linux-x64-musl': 'x86_64-unknown-linux-musl',
  'linux-arm64-musl': 'aarch64-unknown-linux-musl',
  'win32-x64-gnu': 'x86_64-pc-windows-gnu',
}

/**
 * Returns the addon's path.
 * @type {(platform: string) => string}
 */
export function build(platform) {
  const target = TARGETS[platform]
  const windows = platform.startsWith('win32')
  installZig()
  run('rustup', ['--quiet', 'target', 'add', target])
  const env = {
    PATH: `${PYTHON_BIN}${delimiter}${process.env.PATH}`,
    CARGO_TARGET_DIR: folder('target'),
    ...(windows && { LIBNODE_PATH: emptyLibnode() }),
  }
  const floor = target.endsWith('linux-gnu') ? `.${GLIBC}` : ''
  const flags = ['--release', '--locked', '-p', 'net-queue-binding', '--target', target + floor]
  run(join(PYTHON_BIN, 'cargo-zigbuild'), ['rustc', ...flags, ...(windows ? ['--', exportList()] : [])], { env })

  const addon = join(FOLDER, `net-queue.${platform}.node`)
  const library = windows ? 'net_queue_binding.dll' : 'libnet_queue_binding.so'
  copyFileSync(join(env.CARGO_TARGET_DIR, target, 'release', library), addon)
  checkAddon(addon)
  return addon
}

/** For the GNU target, napi-build insists on linking to libnode. The addon looks Node's functions up at run time. */
function emptyLibnode() {
  const directory = folder('libnode')
  for (const name of ['libnode.dll', 'libnode.a']) writeFileSync(join(directory, name), '!<arch>\n')
  return directory
}

/** cargo-zigbuild drops the list of exports that Rust gives the linker. */
function exportList() {
  const path = join(FOLDER, 'exports.def')
  writeFileSync(path, 'EXPORTS\nnapi_register_module_v1\n')
  return `-Clink-arg=${path}`
}
