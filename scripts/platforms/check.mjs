// Refuses an addon that needs more of a system than Node does.
//
//   node scripts/platforms/check.mjs FILE…
import { readFileSync } from 'node:fs'
import { fail, isMain } from '../common.mjs'

/** What Node's own Linux builds need, from Node 18 on. */
export const GLIBC = '2.28'

/**
 * The names of the libraries and symbol versions that a binary imports stand in it as C strings.
 * @type {(path: string) => void}
 */
export function checkAddon(path) {
  const text = readFileSync(path, 'latin1')
  const found = (/** @type {RegExp} */ pattern) => [...new Set(text.match(pattern))]
  const glibc = found(/(?<=\0)GLIBC_[A-Z\d._]+(?=\0)/g)
  // A version that is not a number, such as GLIBC_ABI_DT_RELR, sorts after all that are.
  const newer = (/** @type {string} */ name) => name.localeCompare(`GLIBC_${GLIBC}`, 'en', { numeric: true }) > 0
  const needs = [
    ...(path.endsWith('-musl.node') ? glibc : glibc.filter(newer)),
    ...found(/(?:vcruntime|msvcp)\d+\w*\.dll(?=\0)/gi),
  ]
  if (needs.length > 0) throw new Error(`${path} needs ${needs.join(', ')}, which a system that runs Node may lack`)
}

if (isMain(import.meta.url)) {
  if (process.argv.length < 3) fail('name the addons to check')
  try {
    process.argv.slice(2).forEach(checkAddon)
  } catch (error) {
    fail(/** @type {Error} */ (error).message)
  }
}
