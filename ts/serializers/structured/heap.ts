// One byte of a message can become 64 of heap, and running out of heap ends the process.

import { getHeapStatistics } from 'node:v8'
import { resourceLimits } from 'node:worker_threads'

/** V8's own figure includes the young generation, which can be most of it when the old one has been made small. */
function heapSize(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`
  const flag = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]
  const oldGeneration = Number(flag) || resourceLimits.maxOldGenerationSizeMb || Infinity
  return Math.min(getHeapStatistics().heap_size_limit, oldGeneration * 2 ** 20)
}

/** The most heap that one message may be estimated to need. */
const HEAP_BUDGET = Math.floor(heapSize() / 2)

/** @internal Bytes of heap that each thing takes at worst, beyond the text of its strings. */
export const Cost = { element: 40, property: 176, entry: 96, object: 64, special: 320, patternCharacter: 1024 } as const

/** @internal Throws if a message's estimated heap is over the budget. */
export function checkHeap(bytes: number): void {
  if (bytes <= HEAP_BUDGET) return
  const advice = 'send it in parts or as typed arrays, or raise --max-old-space-size'
  throw new Error(`it could take more than ${HEAP_BUDGET} bytes, half of the heap; ${advice}`)
}
