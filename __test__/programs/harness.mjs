// The program's half of __test__/support/program.ts.
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

export const report = (value) => new Promise((resolve) => process.send(value, resolve))

export const command = async () => (await once(process, 'message'))[0]

export const run = (scenarios) => scenarios[process.argv[2]](JSON.parse(process.argv[3]))

/** What the process holds once its garbage has gone. Descriptors and threads are counted on Linux only. */
export async function usage() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc()
    await sleep(10)
  }
  const { rss, heapUsed, external } = process.memoryUsage()
  const linux = process.platform === 'linux'
  const names = linux
    ? readdirSync('/proc/self/task').map((id) => readFileSync(`/proc/self/task/${id}/comm`, 'utf8'))
    : []
  return {
    rss,
    peak: process.resourceUsage().maxRSS * 1024,
    heap: heapUsed + external,
    descriptors: linux ? readdirSync('/proc/self/fd').length : 0,
    threads: names.length,
    ioThreads: names.filter((name) => name.startsWith('net-queue')).length,
  }
}
