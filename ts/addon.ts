import { createRequire } from 'node:module'
import type * as binding from '../binding.cjs'

/** The native addon's exports. */
export type Addon = typeof binding

let loaded: Addon | Error | undefined

/** Loads the addon on first use. Returns the reason if it cannot. */
export function loadAddon(): Addon | Error {
  if (loaded) return loaded
  try {
    loaded = createRequire(import.meta.url)('../binding.cjs') as Addon
  } catch (cause) {
    loaded = new Error(`the addon for ${process.platform}-${process.arch} did not load`, { cause })
  }
  return loaded
}
