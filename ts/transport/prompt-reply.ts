// When what a task sends is written at its end, and not after the rest of the event loop's turn, which might add to it.
import { hurry, hurryNext, systemClock } from '../base/clock.ts'

/** A longer read is taken for part of a stream. */
const SHORT_READ = 8 * 1024
/** Reads that are this many milliseconds apart do not share a turn. */
const SPARSE = 0.25

let lastLink = NaN
let lastTime = -Infinity

/**
 * Call it before the bytes of a read are delivered. `link` is any number that tells this thread's links apart. Returns
 * whether the last read came from the same link. It saves a tenth of the benchmark's round-trip and paced-1000.
 */
export function noteRead(link: number, bytes: number): boolean {
  const now = systemClock.now()
  const repeated = link === lastLink
  const sparse = now - lastTime > SPARSE
  lastLink = link
  lastTime = now
  if (bytes > SHORT_READ) return repeated
  if (repeated || sparse) hurry()
  if (sparse) hurryNext()
  return repeated
}
