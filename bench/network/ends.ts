// Starts the two ends of a trial, and talks to them.
import { readFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bundle } from '../bundle.ts'
import type { Scope } from './child.ts'
import { PYTHON, type Contender } from './contenders.ts'
import type { Calls, Job, Request } from './protocol.ts'
import { makeCertificate, scratch, startService } from './services.ts'
import { featureOf, type Workload } from './workloads.ts'

/** Anything that answers a line with a line: a process here, or a connection to another machine. */
export interface Channel {
  write(line: string): void
  line(): Promise<string>
}

export interface Setting {
  /** The server's address. */
  host: string
  /** The Node binary of every Node end. */
  node: string
  /** Extra flags for every Node end. */
  nodeFlags: string[]
}

/** Where a client finds the server side. */
export interface Listening {
  port: number
  path?: string
  certificate?: string
}

/** A limit's server side has no channel: it is only a port. */
export type ServerSide = Listening & { channel?: Channel }

export async function call<Name extends keyof Calls>(
  channel: Channel,
  name: Name,
  ...[argument]: Parameters<Calls[Name]>
): Promise<ReturnType<Calls[Name]>> {
  channel.write(JSON.stringify({ call: name, argument } satisfies Request))
  return JSON.parse(await channel.line()) as ReturnType<Calls[Name]>
}

const programs = new Map<string, Promise<string>>()

/** The command that runs one of this directory's programs. */
export async function program(
  file: string,
  { node = process.execPath, nodeFlags = [], build }: Partial<Setting> & Pick<Contender, 'build'> = {},
): Promise<string[]> {
  const url = new URL(file, import.meta.url)
  if (file.endsWith('.py')) return [PYTHON, '-I', fileURLToPath(url)]
  const key = `${file} ${build}`
  if (!programs.has(key)) programs.set(key, bundle(url, build))
  return [node, '--expose-gc', ...nodeFlags, await programs.get(key)!]
}

/** Whether a workload has fewer cores than the machine. */
export function needsPinning({ cores = Infinity }: Workload): boolean {
  return cores < availableParallelism()
}

/** What goes before a command to keep it on the workload's cores. */
export function pin(workload: Workload): string[] {
  if (!needsPinning(workload)) return []
  const [, list] = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))!
  const allowed = list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number)
    return Array.from({ length: last - first + 1 }, (_, i) => first + i)
  })
  return ['taskset', '--cpu-list', allowed.slice(0, workload.cores).join()]
}

/** Starts an end's process, without opening anything yet. */
export async function launch(
  scope: Scope,
  role: Job['role'],
  { driver, build }: Contender,
  workload: Workload,
  { node, nodeFlags }: Setting,
): Promise<Channel> {
  const command = await program(`drivers/${featureOf(workload) ? 'patterns/' : ''}${driver}`, {
    node,
    nodeFlags: [...(workload.nodeFlags ?? []), ...nodeFlags],
    build,
  })
  return scope.start([...pin(workload), ...command], { name: `the ${role}` })
}

export function jobOf({ name }: Contender, workload: Workload) {
  const { clients, payload, calls, sizes } = workload
  const feature = featureOf(workload)
  return { variant: name, clients, payload, calls, feature, largest: Math.max(...sizes) } satisfies Partial<Job>
}

/** The server's end, with its broker and its certificate if it needs them. */
export async function startServerSide(
  scope: Scope,
  contender: Contender,
  workload: Workload,
  setting: Setting,
): Promise<ServerSide> {
  const { host } = setting
  const channel = contender.driver ? await launch(scope, 'server', contender, workload, setting) : undefined
  const service = contender.service ? await startService(scope, contender.service, host) : 0
  if (!channel) return { port: service }
  const tls = workload.tls ? await makeCertificate(scope) : undefined
  const path = contender.local ? join(scratch(scope), 'socket') : undefined
  const { port } = await call(channel, 'open', {
    ...jobOf(contender, workload),
    role: 'server',
    host,
    port: service,
    path,
    tls,
  })
  return { channel, port, path, certificate: tls?.certificate }
}
