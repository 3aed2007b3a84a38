// One contender on one workload: started, warmed up, then sampled as often as wanted.
import { Scope, within } from './child.ts'
import type { Contender } from './contenders.ts'
import { call, jobOf, launch, pin, program, startServerSide, type Setting } from './ends.ts'
import { iceoryx2, iperf3, sockperf } from './limits.ts'
import type { Sample } from './metrics.ts'
import { Pair } from './pair.ts'
import type { Phase } from './protocol.ts'
import { startRemoteSide } from './remote.ts'
import { featureOf, mixSizes, type Workload } from './workloads.ts'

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
/** Seconds of paced traffic before the first sample, for a library to adapt to the pace. */
const PACED_WARM_UP = 0.2
/** V8 optimizes a function after thousands of calls, which one exchange at a time does not reach in the warm-up's time. */
const WARM_EXCHANGES = 20_000
const LONGEST_WARM_UP = 6
/** A quick pace that comes before that, to get the pacing code itself compiled. */
const BRISK = 5000

type Traffic = Omit<Phase, 'count' | 'thorough'>

function wholeGroups(count: number, { group = 1 }: Traffic): number {
  return Math.ceil(count / group) * group
}

function fewestToWarm({ pattern, window = 1 }: Traffic): number {
  // A window's requests share their way through the transport, where each call has a way of its own.
  if (pattern === 'ping' || pattern === 'requests') return WARM_EXCHANGES * window
  return pattern === 'calls' ? WARM_EXCHANGES : 0
}

/** Runs ever longer phases until the budget is spent, and returns the `count` that a phase gets through in a second. */
async function warmUp(pair: Pair, traffic: Traffic, seconds: number): Promise<number> {
  const { sizes } = traffic
  let count = wholeGroups(sizes.length > 1 ? sizes.length : sizes[0] < 2 ** 16 ? 16 : 1, traffic)
  let { time } = await pair.run({ ...traffic, count, thorough: true })
  const enough = (spent: number, done: number): boolean =>
    spent >= seconds * (done < fewestToWarm(traffic) ? LONGEST_WARM_UP : 1)
  for (let [spent, done] = [0, 0]; !enough(spent, done); spent += time, done += count) {
    if (sizes.length === 1) count = wholeGroups(count * Math.max(1, Math.min(16, seconds / 3 / time)), traffic)
    time = (await pair.run({ ...traffic, count, thorough: false })).time
  }
  return count / time
}

/** The workload's busy loops run only during `work`, so that they do not slow another contender's turn. */
async function besideBusyLoops<T>(workload: Workload, timeout: number, work: () => Promise<T>): Promise<T> {
  if (!workload.busyLoops) return work()
  const command = [...pin(workload), ...(await program('busy-loop.ts'))]
  const scope = new Scope()
  try {
    const loops = Array.from({ length: workload.busyLoops }, () => scope.start(command, { name: 'a busy loop' }))
    await within(timeout, 'starting the busy loops', Promise.all(loops.map((loop) => loop.line())))
    return await work()
  } finally {
    await scope.close()
  }
}

async function connectPair(scope: Scope, contender: Contender, workload: Workload, options: TrialOptions) {
  const { host, remotePort } = options
  if (contender.local && remotePort !== undefined) throw new Error('its ends have to share a machine')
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
  const pacer = workload.load?.perSecond ? await program('pacer.ts') : undefined
  await call(client, 'open', {
    ...jobOf(contender, workload),
    role: 'client',
    ...address,
    path: server.path,
    tls,
    pacer,
  })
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
  if (contender.name === 'iceoryx2')
    return () => within(timeout, 'iceoryx2', iceoryx2(scope, workload, options.seconds))
  if (!pair) {
    const reno = contender.name === 'iperf3' && process.platform === 'linux' && options.remotePort === undefined
    const measure = (): Promise<Sample> =>
      contender.service === 'iperf3' ? iperf3(scope, host, port, reno) : sockperf(scope, host, port, sizes[0])
    return () => within(timeout, contender.name, measure())
  }

  // Once the server has heard from every client, it knows whom to send to.
  if (!featureOf(workload)) await pair.run({ pattern: 'up', count: 1, sizes: [64], thorough: true })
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
  const warming = (workload.warmUp ?? 2) * options.seconds
  const { perSecond, ...unpaced } = workload.load ?? {}
  const traffic = { pattern, sizes, ...workload.load }
  // Flat out even for a paced workload, whose few requests would leave the code uncompiled.
  let rate = await warmUp(pair, { pattern, ...unpaced, sizes: sizes.length > 1 ? mixSizes(2 ** 24) : sizes }, warming)
  for (const pace of perSecond ? [BRISK, perSecond] : []) {
    await pair.run({ ...traffic, perSecond: pace, count: Math.ceil(pace * PACED_WARM_UP), thorough: false })
  }
  const measure = async (count: number): ReturnType<Pair['run']> => {
    await within(timeout, 'setting the clocks', pair.setClocks())
    return besideBusyLoops(workload, timeout, () => pair.run({ ...traffic, count, thorough: false }))
  }
  const countFor = (length: number): number =>
    wholeGroups(Math.max(FEWEST_MESSAGES, Math.round((perSecond ?? rate) * length)), traffic)
  if (workload.busyLoops && !perSecond) {
    // The rate on idle cores can be many times too high for sizing a sample.
    const count = countFor(seconds / 8)
    rate = count / (await measure(count)).time
  }
  return async () => {
    const count = workload.count ?? countFor(seconds)
    const sample = await measure(count)
    rate = count / sample.time
    // Each library encodes an object to its own size.
    if (workload.payload === 'objects') delete sample.bandwidth
    return sample
  }
}
