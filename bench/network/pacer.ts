// Wakes a client on a schedule, by writing a byte to it. Node's own timers count whole milliseconds, and blocking the
// client in a finer sleep would stop the event loop of the library under test.
import { writeSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { clock } from './end/clock.ts'
import type { Schedule } from './end/pacing.ts'

const neverNotified = new Int32Array(new SharedArrayBuffer(4))

writeSync(1, '.')
for await (const line of createInterface({ input: process.stdin })) {
  const { first, period, count } = JSON.parse(line) as Schedule
  for (let tick = 0; tick < count; tick++) {
    Atomics.wait(neverNotified, 0, 0, (first + tick * period - clock()) * 1e3)
    writeSync(1, '.')
  }
}
