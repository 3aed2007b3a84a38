// Finds and loads the native addon: the one built inside this package, or else the one in this platform's package.
import { readFileSync } from 'node:fs'
// Not a named import: many bundles begin with a banner that declares `createRequire` too.
import nodeModule from 'node:module'
import { dirname, join } from 'node:path'
import type * as binding from '../../binding.cjs'

/** The native addon's exports. */
export type Addon = typeof binding

/** The version in package.json, which a bundle leaves behind. An addon works only with the code of its own version. */
export const VERSION = '0.1.0'

/** The platforms that have a package under npm/. */
export const PREBUILT: readonly string[] = [
  'darwin-arm64',
  'darwin-x64',
  'linux-arm64-gnu',
  'linux-arm64-musl',
  'linux-x64-gnu',
  'linux-x64-musl',
  'win32-x64-msvc',
]

let loaded: Addon | Error | undefined

/** Loads the addon on first use. Returns the reason if it cannot. */
export function loadAddon(): Addon | Error {
  return (loaded ??= load(currentPlatform()))
}

/** This machine, as napi-rs names it. */
export function currentPlatform(): string {
  const { platform, arch } = process
  if (platform === 'linux') return `linux-${arch}-${usesMusl() ? 'musl' : 'gnu'}`
  return platform === 'win32' ? `win32-${arch}-msvc` : `${platform}-${arch}`
}

function usesMusl(): boolean {
  try {
    return readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-')
  } catch {
    return false
  }
}

function load(platform: string): Addon | Error {
  const name = `net-queue-${platform}`
  let version: string | undefined
  try {
    // A CommonJS bundle has no `import.meta`. Packages are found by name, since a bundle may lie anywhere.
    const require = nodeModule.createRequire(import.meta.url ?? __filename)
    version = find(require, name)?.version
    if (version !== undefined && version !== VERSION) {
      return new Error(`the package ${name} has version ${version}, and must have ${VERSION}, as net-queue does`)
    }
    const own = find(require, 'net-queue')
    return require(own?.version === VERSION ? join(own.directory, 'binding.cjs') : name) as Addon
  } catch (cause) {
    return new Error(explain(platform, version !== undefined, cause), { cause })
  }
}

function find(require: NodeJS.Require, name: string): { directory: string; version: string } | undefined {
  try {
    const manifest = require.resolve(`${name}/package.json`)
    return { directory: dirname(manifest), version: (require(manifest) as { version: string }).version }
  } catch {
    return undefined
  }
}

function explain(platform: string, installed: boolean, failure: unknown): string {
  // The generated loader's own error is general advice. Its causes are what each of its attempts met.
  const attempts: string[] = []
  for (let error = failure; error instanceof Error; error = error.cause) attempts.push(error.message)
  const refusal = attempts.find((message) => !/^(Cannot find|Unsupported)/.test(message))
  if (installed)
    return `the addon in the package net-queue-${platform} did not load: ${refusal ?? 'its file is missing'}`
  if (refusal) return `the addon did not load: ${refusal}`
  return PREBUILT.includes(platform)
    ? `the package net-queue-${platform}, which holds the native addon, is not installed`
    : `there is no prebuilt addon for ${platform}, and none was built from source`
}
