// Notices what else took the machine's processors during a run.
import { existsSync, readFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Results } from './report/index.ts'

/** Milliseconds. */
const LOAD_WINDOW = 250
const STAT = '/proc/stat'
/** The last of the counters that add up to all the time. Those behind it are counted twice. */
const STEAL = 7
const NOTABLE_THEFT = 0.02

/** Notes other work on the machine, looking while nothing of ours runs. */
export async function noteLoad(results: Results, when: string): Promise<void> {
  const busy = (): number => cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0)
  const before = busy()
  await sleep(LOAD_WINDOW)
  const cores = (busy() - before) / LOAD_WINDOW
  if (cores > 0.25) results.notes.push(`Other work was using ${cores.toFixed(1)} cores ${when} this run.`)
}

/** Linux's counters of processor time; elsewhere nothing. */
export function readCounters(): string {
  return existsSync(STAT) ? readFileSync(STAT, 'utf8') : ''
}

/** A note, if a hypervisor gave much of the time between two readings of the counters to other guests. */
export function theftNotes(before: string, after: string): string[] {
  const ticks = (text: string): number[] =>
    text
      .split(/\s+/, STEAL + 2)
      .slice(1)
      .map(Number)
  const start = ticks(before)
  const spent = ticks(after).map((count, index) => count - start[index])
  const share = spent[STEAL] / spent.reduce((sum, count) => sum + count, 0)
  return share >= NOTABLE_THEFT ? [`The hypervisor withheld ${Math.round(100 * share)}% of the processor time.`] : []
}
