// Received blocks are freed by the garbage collector alone, so a fast stream of them has to prompt it.
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

/**
 * The young generation is collected each time that this many bytes of blocks have been made. From Node 24 on, a longer
 * interval sets off collections of the whole heap, which halve the TypeScript engine's rate (size-2MiB).
 */
const COLLECT_BYTES = (parseInt(process.versions.node) < 24 ? 32 : 16) * 1024 * 1024

type Collect = (options: { type: 'minor' }) => unknown

let collect: Collect | undefined
let untilCollection = COLLECT_BYTES

/**
 * Counts a block that is about to be made. Left alone, Node 24 lets 128 MiB of dead blocks pile up and then marks the
 * whole heap, and each new block pays for fresh pages. Collecting the young generation takes a fraction of that time.
 */
export function countBlock(size: number): void {
  if ((untilCollection -= size) > 0) return
  untilCollection = COLLECT_BYTES
  if (!collect) adoptLaterAccounting()
  collect ??= findCollector()
  collect({ type: 'minor' })
}

/**
 * V8 13 counts buffers against the limit of the heap itself, so with a small heap, a few blocks set off one full
 * collection after another. That takes over half of the benchmark's size-2MiB. Later versions have this flag by default.
 */
function adoptLaterAccounting(): void {
  const { v8, bun, deno } = process.versions
  if (v8.startsWith('13.') && !bun && !deno) setFlagsFromString('--external-memory-accounted-in-global-limit')
}

/** V8 gives its `gc` function only to contexts that are made while a flag is set. The flag is left as it was. */
function findCollector(): Collect {
  const lookUp = (): Collect | undefined => runInNewContext('globalThis.gc')
  try {
    let found = lookUp()
    if (found) return found
    setFlagsFromString('--expose-gc')
    found = lookUp()
    setFlagsFromString('--no-expose-gc')
    if (found) return found
  } catch {
    // This runtime has no such flag.
  }
  // V8 checks whether young buffers have piled up only when it allocates one itself.
  return () => new ArrayBuffer(1)
}
