// One seeded run of a server and several clients, with the checks that must hold whatever happens in it.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { bytes } from '../../ts/index.ts'
import { Random } from '../support/random.ts'
import { pattern, range, same } from '../support/waiting.ts'
import { FakeClock } from './clock.ts'
import { Network } from './network.ts'

const NOISE = pattern(100_000)
const CHANNELS = ['', 'one', 'two']
const TIME_LIMIT = 600_000
const ENDINGS = ['CLOSED', 'PEER_GONE', 'SESSION_LOST', 'CONNECT', 'DUPLICATE_ID']

/** What became of one message. Its bytes begin with its index in the run's list of these. */
interface Sent {
  readonly from: Process
  readonly to: string
  readonly channel: string
  readonly size: number
  outcome: 'posted' | 'pending' | 'delivered' | 'withdrawn' | 'failed'
  readers: Set<Process>
}

/** One life of a communicator. */
class Process {
  readonly queue
  reportedLosses = 0
  readonly reading: Promise<unknown>
  #run: Run

  constructor(run: Run, purpose: string, id: string) {
    const { random } = (this.#run = run)
    const connection = {
      putMerge: random.int(5) > 0,
      getMerge: random.int(3) > 0,
      efficientSize: random.pick([100, 2000, 65_536]),
      transportSize: random.pick([700, 20_000, 4 << 20]),
      queueSize: random.pick([1, 3, 20, Infinity]),
      queueBytes: random.pick([500, 50_000, 32 << 20]),
    }
    const session = {
      keepAlive: random.pick([100, 250]),
      expiry: run.harsh ? random.pick([200, 2000]) : 1e8,
      connectTimeout: run.harsh ? 5000 : 1e8,
    }
    this.queue = run.network.communicator({ purpose, id, serializer: bytes(), connection, session })
    this.queue.on('lost', ({ count }) => (this.reportedLosses += count))
    this.queue.ready.catch(() => {})
    // A named channel is opened by its first use, which may come after its first message has arrived.
    const reading = run.channels.map((name) =>
      name ? run.clock.sleep(random.int(200)).then(() => this.#read(name)) : this.#read(name),
    )
    this.reading = Promise.all(reading).catch(run.fail)
    run.processes.push(this)
  }

  write(to: string): Promise<unknown> {
    return Promise.all(this.#run.channels.map((name) => this.#write(to, name)))
  }

  #open(name: string) {
    return name ? this.queue.channel(name) : this.queue
  }

  async #write(to: string, channel: string): Promise<void> {
    const { random, clock, sent, channels } = this.#run
    const queue = this.#open(channel)
    const options = this.queue.options.purpose === 'server' ? { to } : {}
    const puts = []
    for (const _ of range(random.int(Math.ceil(40 / channels.length)))) {
      const size = 4 + random.int(random.int(15) === 0 ? 90_000 : random.pick([10, 300, 3000]))
      const message: Sent = { from: this, to, channel, size, outcome: 'pending', readers: new Set() }
      const data = Buffer.from(NOISE.subarray(sent.length % 999).subarray(0, size))
      data.writeUInt32BE(sent.push(message) - 1)
      if (random.int(2) === 0) {
        try {
          const room = queue.post(data, options)
          message.outcome = 'posted'
          if (!room) await queue.writable()
        } catch (error) {
          this.#run.expect(error)
          if (message.outcome === 'pending') message.outcome = 'withdrawn'
        }
      } else {
        const controller = random.int(5) === 0 ? new AbortController() : undefined
        if (controller) clock.after(random.int(50), () => controller.abort('withdrawn'))
        const settled = (outcome) => {
          message.outcome = outcome
          // Once a put has settled, its memory is the caller's again.
          data.fill(0xee)
        }
        const put = queue.put(data, { ...options, signal: controller?.signal }).then(
          () => settled('delivered'),
          (error) => settled(error === 'withdrawn' ? error : (this.#run.expect(error), 'failed')),
        )
        puts.push(put)
        if (random.int(8) === 0) await put
      }
      if (random.int(4) === 0) await clock.sleep(random.int(60))
    }
    await Promise.all([...puts, queue.flush().catch((error) => this.#run.expect(error))])
  }

  checkBounds(): void {
    const { queueSize, queueBytes } = this.queue.options.connection
    for (const { unread, unreadBytes } of Object.values(this.queue.stats())) {
      assert(
        this.#run.channels.length > 1 || unread <= 1 || (unread <= queueSize && unreadBytes <= queueBytes),
        'a receive queue is past its limit',
      )
    }
  }

  async #read(channel: string): Promise<void> {
    const { random, clock } = this.#run
    const queue = this.#open(channel)
    /** The last message read from each sender. */
    const last = new Map<Process, number>()
    for (;;) {
      let messages
      try {
        messages = random.int(2) === 0 ? [await queue.get()] : await queue.getMany({ max: 1 + random.int(9) })
      } catch (error) {
        return error.code === 'CLOSED' ? undefined : this.#run.expect(error)
      }
      for (const message of messages) this.#check(message, channel, last)
      if (random.int(6) === 0) await clock.sleep(random.int(80))
    }
  }

  #check(received, channel: string, last: Map<Process, number>): void {
    const { peer, data } = received
    const index = Buffer.from(data.subarray(0, 4)).readUInt32BE()
    const message = this.#run.sent[index]
    assert(
      message?.size === data.length && same(data.subarray(4), NOISE.subarray(index % 999).subarray(4, message.size)),
      'a message is damaged',
    )
    assert(
      message.from.queue.id === peer && message.to === this.queue.id && message.channel === channel,
      'a message went astray',
    )
    assert(index > (last.get(message.from) ?? -1), 'a message is repeated or out of order')
    last.set(message.from, index)
    message.readers.add(this)
    received.release()
  }
}

class Run {
  readonly random: Random
  readonly clock: FakeClock
  readonly network: Network
  /** Sessions expire and processes crash. Otherwise only links fail, and nothing at all may be lost. */
  readonly harsh: boolean
  readonly channels: string[]
  readonly processes: Process[] = []
  readonly sent: Sent[] = []
  ending: { error?: unknown } | undefined
  readonly fail = (error: unknown): void => void (this.ending ??= { error })

  constructor(seed: number) {
    this.random = new Random(seed)
    this.clock = new FakeClock(this.random)
    this.network = new Network(this.clock, this.random)
    this.harsh = seed % 3 === 0
    this.channels = seed % 2 === 0 ? [''] : CHANNELS
  }

  expect(error): void {
    if (!this.harsh || !ENDINGS.includes(error.code)) this.fail(error)
  }

  async play(): Promise<void> {
    const { random, clock } = this
    const serverId = randomUUID()
    let server = new Process(this, 'server', serverId)
    const client = async (id: string): Promise<void> => {
      const self = new Process(this, 'client', id)
      const crashes = this.harsh && random.int(4) === 0
      if (crashes) clock.after(random.int(500), () => self.queue.destroy())
      const pausing = this.#pause(self)
      const answering = self.queue.ready.then(
        () => server.write(id),
        (error) => this.expect(error),
      )
      await Promise.all([self.write(serverId), answering, pausing])
      await self.queue.close().catch((error) => this.expect(error))
      if (crashes) await client(id)
    }
    const restart = async (): Promise<void> => {
      await clock.sleep(random.int(800))
      server.queue.destroy()
      await clock.sleep(random.int(300))
      server = new Process(this, 'server', serverId)
    }
    const clients = range(2 + random.int(2)).map(() => client(randomUUID()))
    await Promise.all([...clients, this.harsh && random.int(3) === 0 && restart()])
    await server.queue.close().catch((error) => this.expect(error))
    await Promise.all(this.processes.map(({ reading }) => reading))
  }

  checkOutcomes(): void {
    const unexplained = new Map(this.processes.map((process) => [process, -process.reportedLosses]))
    for (const { from, outcome, readers } of this.sent) {
      assert(outcome !== 'pending', 'a put never settled')
      assert(outcome !== 'withdrawn' || readers.size === 0, 'a withdrawn message arrived')
      assert(outcome !== 'delivered' || readers.size > 0, 'an acknowledged message never arrived')
      assert(this.harsh || outcome === 'withdrawn' || readers.size === 1, 'a message was lost')
      if (outcome === 'posted' && readers.size === 0) unexplained.set(from, unexplained.get(from)! + 1)
    }
    assert(
      [...unexplained.values()].every((count) => count <= 0),
      'a loss was not reported',
    )
  }

  async #pause({ queue }: Process): Promise<void> {
    if (this.random.int(3) > 0) return
    await this.clock.sleep(this.random.int(300))
    queue.disconnect()
    await this.clock.sleep(this.random.int(400))
    queue.reconnect()
  }
}

/** Throws, with the seed, if a check fails. Returns what happened in the run. */
export async function simulate(seed: number) {
  const run = new Run(seed)
  run.play().then(() => (run.ending ??= {}), run.fail)
  try {
    for (let steps = 0; !run.ending; steps++) {
      // Scheduled from a promise continuation, this comes after all the others.
      await new Promise((resolve) => process.nextTick(resolve))
      if (steps % 8 === 0) for (const each of run.processes) each.checkBounds()
      assert(run.ending || run.clock.step(TIME_LIMIT), 'a promise never settled')
    }
    if ('error' in run.ending) throw run.ending.error
    run.checkOutcomes()
    return {
      ...run.network.faults,
      messages: run.sent.length,
      failed: run.sent.filter(({ outcome }) => outcome === 'failed').length,
    }
  } catch (cause) {
    throw new Error(`seed ${seed}: ${cause.message}`, { cause })
  } finally {
    for (const { queue } of run.processes) queue.destroy()
  }
}
