// Received blocks are freed by the garbage collector alone, so a fast stream of them has to prompt it.
import { getHeapStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { isMainThread } from 'node:worker_threads'
import { timeout } from './clock.ts'

/**
 * The young generation is collected each time that this many bytes of blocks have been made. From Node 24 on, a longer
 * interval sets off collections of the whole heap, which halve the TypeScript engine's rate (size-2MiB).
 */
const COLLECT_BYTES = (parseInt(process.versions.node) < 24 ? 32 : 16) * 1024 * 1024
/** What a small heap may grow by during a stream: room for one interval's blocks, and for those that are still in use. */
const HEADROOM = 64 * 1024 * 1024
/** V8's flags hold for every thread. In a larger process, a worker may have a large heap, which must not grow likewise. */
const SMALL_PROCESS = 320 * 1024 * 1024
/** A stream has ended when it has prompted no collection for so many milliseconds. */
const STREAM_END = 1000
/** The major version of Node's V8. The flags are not for other runtimes. */
const V8 = process.versions.bun || process.versions.deno ? NaN : parseInt(process.versions.v8)

type Collect = (options: { type: 'minor' }) => unknown

let collect: Collect | undefined
let untilCollection = COLLECT_BYTES
let streamEnd: NodeJS.Timeout | undefined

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
  if (V8 < 13) leaveHeadroom()
}

/**
 * V8 13 counts buffers against the limit of the heap itself, so with a small heap, a few blocks set off one full
 * collection after another. That takes over half of the benchmark's size-2MiB. Later versions have this flag by default.
 */
function adoptLaterAccounting(): void {
  if (V8 === 13) setFlagsFromString('--external-memory-accounted-in-global-limit')
}

/**
 * Older versions count buffers the same way, and have no such flag. A heap of a few dozen MB may grow by less than one
 * interval's blocks, so V8 marks all of it after each, and half of the rate is lost (heap-2MiB).
 */
function leaveHeadroom(): void {
  // A worker may be terminated before it has put the flag back.
  if (!isMainThread || process.execArgv.some((flag) => /^--heap.growing.percent/.test(flag))) return
  const heap = getHeapStatistics().used_heap_size
  if (heap > HEADROOM || !isSmallProcess()) return
  setGrowth(Math.round((100 * HEADROOM) / heap))
  streamEnd = streamEnd?.refresh() ?? timeout(setGrowth, STREAM_END, 0).unref()
}

function isSmallProcess(): boolean {
  try {
    return process.memoryUsage.rss() < SMALL_PROCESS
  } catch {
    // It opens a file, and there may be no descriptor left.
    return false
  }
}

/** At 0, V8 chooses. */
function setGrowth(percent: number): void {
  setFlagsFromString(`--heap-growing-percent=${percent}`)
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
