// The program of one end: it opens a library's endpoints and answers the conductor on its standard streams.
import { existsSync, readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Calls, Job, Request } from '../protocol.ts'
import { clock } from './clock.ts'
import type { Driver, Endpoint } from './endpoint.ts'
import { armFeature, type FeatureDriver, type FeatureEnd } from './features.ts'
import { Pacer } from './pacing.ts'
import { bytePayload, objectPayload, type Payload } from './payload.ts'
import { arm } from './phase.ts'

type Answers = {
  [Name in keyof Calls]: (
    ...args: Parameters<Calls[Name]>
  ) => ReturnType<Calls[Name]> | Promise<ReturnType<Calls[Name]>>
}

/** Connections opened at once; more would overflow the listener's backlog. */
const OPENING = 100

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1e6
}

function peakRss(): number {
  // On Linux, getrusage also counts the parent's memory from before the exec.
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : ''
  return Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS) * 1024
}

function answers(driver: Driver<unknown> | FeatureDriver): Answers {
  const links: (Endpoint<unknown> | FeatureEnd)[] = []
  let job: Job
  let pacer: Pacer | undefined
  let cached: { sizes: string; payload: Payload } | undefined
  let run: ReturnType<typeof arm>
  let cpuWhenArmed = 0
  return {
    async open(given) {
      job = given
      if (job.pacer) pacer = await Pacer.start(job.pacer)
      const wanted = job.role === 'server' ? 1 : job.clients
      while (links.length < wanted) {
        const length = Math.min(OPENING, wanted - links.length)
        links.push(...(await Promise.all(Array.from({ length }, () => driver(job)))))
      }
      return { port: links[0].port ?? job.port }
    },
    clock,
    arm(phase) {
      const sizes = phase.sizes.join()
      if (cached?.sizes !== sizes) {
        cached = { sizes, payload: job.payload === 'objects' ? objectPayload() : bytePayload(phase.sizes) }
      }
      run = job.feature
        ? armFeature(job, links as FeatureEnd[], cached.payload, phase, pacer)
        : arm(job, links as Endpoint<unknown>[], cached.payload, phase, pacer)
      cpuWhenArmed = cpuSeconds()
      return null
    },
    async run() {
      const started = clock()
      return { started, ...(await run()), cpu: cpuSeconds() - cpuWhenArmed, peakRss: peakRss() }
    },
    async settle() {
      // Memory outside the heap is returned by finalizers, some time after the collection that found it.
      for (let round = 0; round < 2; round++) {
        globalThis.gc?.()
        await sleep(50)
      }
      return process.memoryUsage.rss()
    },
    async idle(seconds) {
      const [cpu, time] = [cpuSeconds(), clock()]
      await sleep(seconds * 1e3)
      return (cpuSeconds() - cpu) / (clock() - time)
    },
  }
}

export function serve(driver: Driver<unknown> | FeatureDriver): void {
  const calls = answers(driver) as Record<string, (argument: unknown) => unknown>
  process.on('uncaughtException', (error) => {
    console.error(String(error).replaceAll('\n', ' '))
    process.exit(1)
  })
  createInterface({ input: process.stdin })
    .on('line', async (line) => {
      const { call, argument } = JSON.parse(line) as Request
      process.stdout.write(JSON.stringify(await calls[call](argument)) + '\n')
    })
    .on('close', () => process.exit())
}
