// Random calls of the public API, on links that break, checked against a reference queue.
import assert from 'node:assert/strict'
import { setImmediate as turn } from 'node:timers/promises'
import test from 'ava'
import { FakeClock } from '../simulation/clock.ts'
import { Network } from '../simulation/network.ts'
import { Random } from '../support/random.ts'
import { pattern, range, SOAK, track } from '../support/waiting.ts'

const RUNS = SOAK ? 10_000 : 120
const STEPS = 80

/** What one peer's messages to the server should do. */
class ReferenceQueue {
  /** Still at the sender, and in the server's queue. */
  waiting = []
  unread = []
  linked = true
  size: number

  constructor(size: number) {
    this.size = size
  }

  advance(): void {
    while (this.linked && this.waiting.length > 0 && this.unread.length < this.size) {
      const message = this.waiting.shift()
      message.expected = 'resolved'
      this.unread.push(message)
    }
  }
}

class Model {
  random: Random
  clock: FakeClock
  server
  peers
  /** The reading calls that have not settled, earliest first, and every put and flush. */
  calls = []
  puts = []
  flushes = []
  failure: unknown

  constructor(seed: number) {
    const random = (this.random = new Random(seed))
    const network = new Network((this.clock = new FakeClock(random)), random)
    const session = { keepAlive: 250, expiry: 1e8, connectTimeout: 1e8 }
    const queueSize = random.pick([1, 4, Infinity])
    this.server = network.communicator({ purpose: 'server', session, connection: { queueSize } })
    this.peers = range(3).map(() => ({
      client: network.communicator({ purpose: 'client', session }),
      queue: new ReferenceQueue(queueSize),
    }))
  }

  send(): void {
    const { random, puts } = this
    const { client, queue } = random.pick(this.peers)
    for (const _ of range(1 + random.int(4))) {
      const message = { number: puts.length, expected: 'pending', queue }
      const data = [message.number, pattern(random.pick([0, 20, 20, 3000, 70_000]))]
      if (random.int(2) === 0) message.controller = new AbortController()
      if (!message.controller && random.int(2) === 0) client.post(data)
      else message.promise = track(client.put(data, { signal: message.controller?.signal }))
      queue.waiting.push(message)
      puts.push(message)
    }
    if (random.int(3) === 0) this.flushes.push({ promise: track(client.flush()), after: [...queue.waiting] })
  }

  withdraw(): void {
    const message = this.random.pick(this.puts.filter(({ controller }) => controller).slice(-6))
    message?.controller.abort()
    if (message?.expected !== 'pending') return
    message.expected = 'rejected'
    message.queue.waiting.splice(message.queue.waiting.indexOf(message), 1)
  }

  read(): void {
    const { random, server } = this
    const kind = random.pick(['get', 'getMany', 'next', 'tryGet'])
    const named = kind === 'next' ? [] : this.peers.filter(() => random.int(3) === 0)
    const from = named.length > 0 ? named.map(({ client }) => client.id) : undefined
    const call = { peers: from ? named : this.peers, max: kind === 'getMany' ? 1 + random.int(5) : 1 }
    this.calls.push(call)
    if (kind === 'tryGet') {
      const message = server.tryGet({ from })
      assert.equal(message !== undefined, this.ready(call), 'tryGet and the reference disagree')
      return this.settled(call, message ? [message] : [])
    }
    const controller = new AbortController()
    const iterator = server[Symbol.asyncIterator]()
    const options = { from, signal: controller.signal }
    call.stop = () => ((call.stopped = true), kind === 'next' ? iterator.return() : controller.abort())
    const pending =
      kind === 'next'
        ? iterator.next()
        : kind === 'get'
          ? server.get(options)
          : server.getMany({ ...options, max: call.max })
    pending
      .then(
        (result) => this.settled(call, kind === 'next' ? (result.done ? [] : [result.value]) : [result].flat()),
        (error) => (assert(call.stopped, error), this.settled(call, [])),
      )
      .catch((error) => (this.failure ??= error))
  }

  stop(): void {
    this.random.pick(this.calls)?.stop()
  }

  cut(): void {
    const { client, queue } = this.random.pick(this.peers)
    queue.linked = !queue.linked
    if (queue.linked) client.reconnect()
    else client.disconnect()
  }

  ready(call): boolean {
    return call.peers.some(({ queue }) => queue.unread.length > 0)
  }

  settled(call, messages): void {
    const earlier = this.calls.slice(0, this.calls.indexOf(call))
    this.calls.splice(earlier.length, 1)
    assert(messages.length <= (call.stopped ? 0 : call.max), 'a call took too much')
    for (const { peer, data } of messages) {
      const sender = call.peers.find(({ client }) => client.id === peer)
      assert(!earlier.some(({ peers }) => peers.includes(sender)), 'a call overtook an earlier one')
      assert.equal(data[0], sender.queue.unread.shift()?.number, 'a message is out of order')
      sender.queue.advance()
    }
  }

  /** What differs from the reference, if anything. */
  difference(): string | undefined {
    if (this.failure) throw this.failure
    const stats = this.server.stats()
    const flushed = ({ after }) => after.every(({ expected }) => expected !== 'pending')
    if (this.calls.some((call) => call.stopped || this.ready(call))) return 'a call still waits'
    if (this.puts.some(({ promise, expected }) => promise && promise.state !== expected)) return 'a put is wrong'
    if (this.flushes.some((flush) => flush.promise.state !== (flushed(flush) ? 'resolved' : 'pending')))
      return 'a flush is wrong'
    for (const { client, queue } of this.peers) {
      if (stats[client.id]?.unread !== queue.unread.length) return 'a queue has the wrong length'
      const held = client.stats()[this.server.id]?.unacknowledged
      if (held !== queue.waiting.length) return `a sender holds ${held} messages, not ${queue.waiting.length}`
    }
    return undefined
  }

  /** Lets time pass until everything is as in the reference, and a little longer to see that it stays so. */
  async settle(): Promise<void> {
    const { clock } = this
    const tick = () => new Promise((resolve) => process.nextTick(resolve))
    for (const { queue } of this.peers) queue.advance()
    const limit = clock.now() + 300_000
    for (await tick(); this.difference(); await tick()) assert(clock.step(limit), this.difference())
    for (const end = clock.now() + 40; clock.step(end);) await tick()
    assert.equal(this.difference(), undefined)
  }
}

test(`${RUNS} random programs behave as on a reference queue`, async (t) => {
  let messages = 0
  for (let seed = 1; seed <= RUNS; seed++) {
    const model = new Model(seed)
    try {
      await model.settle()
      for (const _ of range(STEPS)) {
        model[model.random.pick(['send', 'send', 'read', 'read', 'read', 'read', 'withdraw', 'stop', 'cut'])]()
        await model.settle()
      }
    } catch (cause) {
      throw new Error(`seed ${seed}: ${cause.message}`, { cause })
    } finally {
      for (const queue of [model.server, ...model.peers.map(({ client }) => client)])
        queue.on('lost', () => {}).destroy()
    }
    messages += model.puts.filter(({ expected }) => expected === 'resolved').length
    await turn()
    t.timeout(60_000)
  }
  t.true(messages > 10 * RUNS)
})
