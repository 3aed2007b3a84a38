// Two connected ends, and the timing of one phase between them.
import { within } from './child.ts'
import { call, type Channel } from './ends.ts'
import type { Sample } from './metrics.ts'
import type { Phase } from './protocol.ts'

/** Bytes a second below which a transfer counts as hung. */
const SLOWEST = 20e6
/** Seconds. The two clocks agree only to some microseconds, and a tiny warm-up phase can be shorter than that. */
const SHORTEST = 1e-4
/** From this size up, the headline is bandwidth and not messages. */
const BULK = 2 ** 16

/** How far an end's clock is ahead of ours, from the quickest of a few exchanges. */
async function clockOffset(end: Channel): Promise<number> {
  let best = { took: Infinity, offset: 0 }
  for (let i = 0; i < 8; i++) {
    const before = performance.now() / 1e3
    const theirs = await call(end, 'clock')
    const took = performance.now() / 1e3 - before
    if (took < best.took) best = { took, offset: theirs - before - took / 2 }
  }
  return best.offset
}

export class Pair {
  /** The server, then the client. */
  readonly ends: Channel[]
  readonly #clients: number
  readonly #patience: number
  #offsets = [0, 0]

  /** A phase fails after `patience` seconds, plus the time that its bytes need at the slowest believable rate. */
  constructor(server: Channel, client: Channel, clients: number, patience: number) {
    this.ends = [server, client]
    this.#clients = clients
    this.#patience = patience
  }

  async setClocks(): Promise<void> {
    this.#offsets = [await clockOffset(this.ends[0]), await clockOffset(this.ends[1])]
  }

  /** Times a phase from the first send to the last message received. */
  async run(phase: Phase): Promise<Sample & { time: number }> {
    const { pattern, count, sizes } = phase
    const connections = pattern === 'requests' ? 1 : this.#clients
    const operations = count * connections * (pattern === 'sync' || pattern === 'async' ? 2 : 1)
    const size = sizes.reduce((sum, each) => sum + each) / sizes.length
    const limit = this.#patience + (operations * size) / SLOWEST + count / (phase.perSecond ?? Infinity)
    await within(limit, 'getting ready', Promise.all(this.ends.map((end) => call(end, 'arm', phase))))
    const running = Promise.all(this.ends.map((end) => call(end, 'run')))
    const accounts = await within(limit, `receiving ${operations} messages`, running)

    const senders = pattern === 'async' ? [0, 1] : pattern === 'down' || pattern === 'topics' ? [0] : [1]
    const started = Math.min(...senders.map((i) => accounts[i].started - this.#offsets[i]))
    const ended = Math.max(...accounts.map(({ received }, i) => (received ?? -Infinity) - this.#offsets[i]))
    const time = Math.max(ended - started, SHORTEST)
    const [rate, bandwidth] = [operations / time, (operations * size * 8) / time]
    const [server, client] = accounts
    const cpu = server.cpu + client.cpu - (client.spun ?? 0)
    const costs = {
      time,
      operations,
      CPU: (100 * cpu) / time,
      'CPU per message': cpu / operations,
      'peak RSS': Math.max(server.peakRss, client.peakRss),
    }
    if (!client.roundTrips) return size < BULK ? { rate, bandwidth, ...costs } : { bandwidth, rate, ...costs }
    const [p50, p99, p999] = client.roundTrips
    if (client.carried !== undefined)
      return { p99, p50, 'bulk bandwidth': (client.carried * 8) / time, time, operations }
    if (client.lateness) return { p50, p99, 'late p50': client.lateness[0], 'late p99': client.lateness[1], ...costs }
    return { p50, p99, 'p99.9': p999, rate, ...costs }
  }
}
