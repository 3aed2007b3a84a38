// One seeded run of clients that outlive their servers, with drains, closes, crashes, failover, evictions and a budget.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { bytes } from '../../ts/index.ts'
import { Random } from '../support/random.ts'
import { pattern, range, same } from '../support/waiting.ts'
import { FakeClock } from './clock.ts'
import { Network } from './network.ts'

const LONGEST = 40_000
const NOISE = pattern(LONGEST)
const CHANNELS = ['', 'named']
const FAILURES = ['SESSION_LOST', 'PEER_GONE', 'EVICTED', 'CLOSED', 'QUEUE_FULL']

class Run {
  readonly random: Random
  readonly clock: FakeClock
  readonly network: Network
  /** Links hold and servers only drain, so every message must be read and answered. */
  readonly gentle: boolean
  readonly ports: number[]
  readonly totalBytes: number
  /** Successors may have their predecessor's ID. */
  readonly serverId: string | undefined
  readonly servers = []
  readonly queues = []
  readonly readers: Promise<unknown>[] = []
  readonly sent = []
  readonly counts = { moved: 0, failed: 0, drains: 0, evictions: 0, stalls: 0, squeezed: 0 }
  /** Messages from clients that servers have reported as dropped. */
  dropped = 0
  ending: { error?: unknown } | undefined
  readonly fail = (error: unknown): void => void (this.ending ??= { error })

  constructor(seed: number) {
    const random = (this.random = new Random(seed))
    this.network = new Network((this.clock = new FakeClock(random)), random)
    this.gentle = seed % 2 === 0
    if (this.gentle) this.network.budget = 0
    this.ports = range(1 + random.int(2))
    this.totalBytes = random.pick([128 << 10, 1 << 30])
    this.serverId = this.ports.length === 1 && random.int(3) === 0 ? randomUUID() : undefined
  }

  open(options, ports: number[]) {
    const queue = this.network.communicator({ serializer: bytes(), ...options }, ports).on('warning', () => {})
    this.queues.push(queue)
    return { queue, channels: CHANNELS.map((name) => (name ? queue.channel(name) : queue)) }
  }

  expect(error): void {
    if (this.gentle || !FAILURES.includes(error.code)) this.fail(error)
  }

  serve(port: number): void {
    const { random, clock } = this
    const connection = { totalBytes: this.totalBytes, queueSize: random.pick([2, Infinity]) }
    const session = { keepAlive: 250, expiry: 3000, stallTimeout: this.gentle ? Infinity : 1000 }
    const { queue, channels } = this.open({ purpose: 'server', id: this.serverId, connection, session }, [port])
    this.servers[port] = queue
    queue.on('lost', ({ count, error }) => error.code === 'EVICTED' && (this.dropped += count))
    queue.on('leave', (_, error) => /stallTimeout/.test(error?.message) && this.counts.stalls++)
    const answer = async (channel, kind: number): Promise<void> => {
      const last = new Map<string, number>()
      for await (const { peer, data } of channel) {
        const index = Buffer.from(data.subarray(0, 4)).readUInt32BE()
        const message = this.sent[index]
        assert(message.from === peer && message.kind === kind, 'a message went astray')
        assert(same(data.subarray(4), NOISE.subarray(4, message.size)), 'a message is damaged')
        assert(index > (last.get(peer) ?? -1), 'a message is out of order')
        assert(!message.read, 'a message was read twice, so one that had left was moved')
        last.set(peer, index)
        message.read = true
        if (message.server !== undefined && message.server !== queue.id) this.counts.moved++
        if (random.int(4) === 0) await clock.sleep(random.int(60))
        channel.put(data.slice(0, 4), { to: peer }).catch((error) => this.expect(error))
      }
    }
    this.readers.push(...channels.map((channel, kind) => answer(channel, kind).catch(this.fail)))
  }

  async client(): Promise<void> {
    const { random, clock, sent } = this
    const deaf = !this.gentle && random.int(4) === 0
    const session = { keepAlive: 250, expiry: random.pick([300, 1e8]), reconnect: 'always', failover: 400 }
    const connection = { transportSize: random.pick([700, 4 << 20]), queueSize: deaf ? 1 : Infinity }
    const { queue, channels } = this.open({ purpose: 'client', session, connection }, this.ports)
    const listen = async (channel): Promise<void> => {
      for await (const { data } of channel) sent[Buffer.from(data).readUInt32BE()].answers++
    }
    if (!deaf) this.readers.push(...channels.map((channel) => listen(channel).catch(this.fail)))
    queue.on('lost', () => {})
    const puts = []
    for (const _ of range(20 + random.int(30))) {
      const size = 4 + random.int(random.pick([10, 2000, LONGEST - 4]))
      const message = { from: queue.id, kind: random.int(2), size, server: queue.peers.at(-1), answers: 0 }
      const data = Buffer.from(NOISE.subarray(0, size))
      data.writeUInt32BE(sent.push(message) - 1)
      const failed = (error): void => {
        if (this.gentle || !['SESSION_LOST', 'EVICTED'].includes(error.code)) this.fail(error)
        this.counts.failed++
      }
      puts.push(channels[message.kind].put(data).then(() => (message.acknowledged = true), failed))
      if (random.int(3) === 0) await clock.sleep(random.int(300))
    }
    await Promise.all(puts)
  }

  async disturb(): Promise<void> {
    const { random, clock, servers } = this
    for (const _ of range(1 + random.int(4))) {
      await clock.sleep(random.int(900))
      const port = random.pick(this.ports)
      const server = servers[port]
      const how = this.gentle ? 'drain' : random.pick(['drain', 'drain', 'close', 'destroy', 'evict'])
      if (how === 'evict') {
        if (server.peers.length > 0 && server.evict(random.pick(server.peers))) this.counts.evictions++
        continue
      }
      const over = Promise.resolve(server[how](how === 'close' ? { deadline: 500 } : undefined))
      this.readers.push(over.catch((error) => this.expect(error)))
      if (how === 'drain') this.counts.drains++
      else await this.readers.at(-1)
      await clock.sleep(random.int(2) * random.int(600))
      this.serve(port)
    }
  }

  async play(): Promise<void> {
    for (const port of this.ports) this.serve(port)
    await Promise.all([this.disturb(), ...range(2 + this.random.int(3)).map(() => this.client())])
    // An earlier server may still be draining, and a close would cut that short.
    const servers = this.queues.filter(({ options }) => options.purpose === 'server')
    await Promise.all(servers.map((server) => server.drain().catch((error) => this.expect(error))))
    const rest = this.queues.toSorted((one, other) => other.options.purpose.localeCompare(one.options.purpose))
    for (const queue of rest) await queue.close().catch((error) => this.expect(error))
    await Promise.all(this.readers)
  }

  checkBudget(): void {
    for (const queue of this.queues) {
      const { incomingBytes, outgoingBytes } = queue.totals()
      const { totalBytes } = queue.options.connection
      assert(incomingBytes >= 0 && outgoingBytes >= 0, 'the budget has a negative balance')
      assert(incomingBytes <= totalBytes + LONGEST, 'a server holds more than totalBytes')
      if (incomingBytes > totalBytes / 2) this.counts.squeezed = 1
    }
  }

  checkOutcomes(): void {
    const missing = this.sent.filter(({ acknowledged, read }) => acknowledged && !read)
    assert(missing.length <= this.dropped, 'an acknowledged message was lost without a report')
    for (const { answers } of this.sent) assert(answers === 1 || (answers === 0 && !this.gentle), 'an answer is wrong')
    for (const queue of this.servers) assert.equal(queue.totals().incomingBytes, 0, 'the budget leaks')
  }
}

/** Throws, with the seed, if a check fails. Returns what happened in the run. */
export async function simulateService(seed: number) {
  const run = new Run(seed)
  run.play().then(() => (run.ending ??= {}), run.fail)
  try {
    for (let steps = 0; !run.ending; steps++) {
      await new Promise((resolve) => process.nextTick(resolve))
      if (steps % 16 === 0) run.checkBudget()
      assert(run.ending || run.clock.step(600_000), 'a promise never settled')
    }
    if ('error' in run.ending) throw run.ending.error
    run.checkOutcomes()
    return { ...run.counts, messages: run.sent.length }
  } catch (cause) {
    throw new Error(`seed ${seed}: ${cause.message}`, { cause })
  } finally {
    for (const queue of run.queues) queue.destroy()
  }
}
