// One contender on one workload: started, warmed up, then sampled as often as wanted.
import { within, type Scope } from './child.ts'
import type { Contender } from './contenders.ts'
import { call, jobOf, launch, program, startServerSide, type Setting } from './ends.ts'
import { iperf3, sockperf } from './limits.ts'
import type { Sample } from './metrics.ts'
import { Pair } from './pair.ts'
import type { Pattern } from './protocol.ts'
import { startRemoteSide } from './remote.ts'
import { mixSizes, type Workload } from './workloads.ts'

export interface TrialOptions extends Setting {
  /** The length of one sample. */
  seconds: number
  /** Seconds after which a step that should be short counts as hung. */
  timeout: number
  /** The control port on `host`, when the servers run on that machine. */
  remotePort?: number
}

export type Sampler = () => Promise<Sample>

/** Longer than the default heartbeat period. */
const IDLE_SECONDS = 6
const FEWEST_MESSAGES = 4

/** Runs ever longer phases until the budget is spent, and returns messages a second for each connection. */
async function warmUp(pair: Pair, pattern: Pattern, sizes: number[], seconds: number): Promise<number> {
  let count = sizes.length > 1 ? sizes.length : sizes[0] < 2 ** 16 ? 16 : 1
  let { time } = await pair.run({ pattern, count, sizes, thorough: true })
  for (let spent = 0; spent < seconds; spent += time) {
    if (sizes.length === 1) count = Math.ceil(count * Math.max(1, Math.min(16, seconds / 3 / time)))
    time = (await pair.run({ pattern, count, sizes, thorough: false })).time
  }
  return count / time
}

async function connectPair(scope: Scope, contender: Contender, workload: Workload, options: TrialOptions) {
  const { host, remotePort } = options
  const [server, client] = await Promise.all([
    remotePort === undefined
      ? startServerSide(scope, contender, workload, options)
      : startRemoteSide(scope, contender, workload, { host, port: remotePort }),
    contender.driver ? launch(scope, 'client', contender, workload, options) : undefined,
  ])
  if (!client || !server.channel) return { port: server.port }

  let address = { host, port: server.port }
  if (workload.delay) {
    const relay = scope.start([...(await program('relay.ts')), host, String(server.port), String(workload.delay)])
    address = { host: '127.0.0.1', port: Number(await relay.line()) }
  }
  const pair = new Pair(server.channel, client, workload.clients, options.timeout)
  const settle = (): Promise<number[]> => Promise.all(pair.ends.map((end) => call(end, 'settle')))
  const empty = workload.pattern === 'idle-memory' ? await settle() : []
  const tls = server.certificate ? { certificate: server.certificate } : undefined
  await call(client, 'open', { ...jobOf(contender, workload), role: 'client', ...address, tls })
  await pair.setClocks()
  return { port: server.port, pair, settle, empty }
}

export async function startTrial(
  scope: Scope,
  contender: Contender,
  workload: Workload,
  options: TrialOptions,
): Promise<Sampler> {
  const { host, timeout } = options
  const { pattern, sizes, clients } = workload
  const { port, pair, settle, empty } = await within(
    timeout,
    'starting',
    connectPair(scope, contender, workload, options),
  )
  if (!pair) {
    const reno = contender.name === 'iperf3' && process.platform === 'linux' && options.remotePort === undefined
    const measure = (): Promise<Sample> =>
      contender.service === 'iperf3' ? iperf3(scope, host, port, reno) : sockperf(scope, host, port, sizes[0])
    return () => within(timeout, contender.name, measure())
  }

  // Once the server has heard from every client, it knows whom to send to.
  await pair.run({ pattern: 'up', count: 1, sizes: [64], thorough: true })
  if (pattern === 'idle-memory') {
    await pair.run({ pattern: 'down', count: 1, sizes, thorough: true })
    return async () => {
      const [server, client] = (await within(timeout, 'settling', settle())).map((rss, i) => (rss - empty[i]) / clients)
      return { 'server RSS per peer': server, 'RSS per client': client }
    }
  }
  if (pattern === 'idle-cpu') {
    const idle = (seconds: number): Promise<number[]> =>
      within(timeout + seconds, 'idling', Promise.all(pair.ends.map((end) => call(end, 'idle', seconds))))
    await idle(0.5)
    return async () => ({ CPU: 100 * Math.max(...(await idle(IDLE_SECONDS))) })
  }

  const seconds = options.seconds * (workload.stretch ?? 1)
  const warming = Math.max(seconds, (workload.warmUp ?? 2) * options.seconds)
  let rate = await warmUp(pair, pattern, sizes.length > 1 ? mixSizes(2 ** 24) : sizes, warming)
  return async () => {
    const count = workload.count ?? Math.max(FEWEST_MESSAGES, Math.round(rate * seconds))
    await within(timeout, 'setting the clocks', pair.setClocks())
    const sample = await pair.run({ pattern, count, sizes, thorough: false })
    rate = count / sample.time
    // Each library encodes an object to its own size.
    if (workload.payload === 'objects') delete sample.bandwidth
    return sample
  }
}
