// What the scripts share.
import { realpathSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

/**
 * Whether this module is the program that Node was started with, and not merely imported.
 * @type {(url: string) => boolean}
 */
export function isMain(url) {
  return process.argv[1]?.endsWith('.mjs') === true && realpathSync(process.argv[1]) === fileURLToPath(url)
}

/** The environment without those settings of the calling npm or Yarn, such as a global prefix, that would mislead another. */
export function npmEnvironment() {
  const inherited =
    /^npm_config_(global|prefix|local_prefix|dry_run|omit|production|argv|version_.*|init_.*|ignore_.*)$/i
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)))
}

/** @type {(reason: string) => never} */
export function fail(reason) {
  console.error(`net-queue: ${reason}`)
  process.exit(1)
}
