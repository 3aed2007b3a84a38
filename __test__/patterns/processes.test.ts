// The patterns between real processes, on the built package.
import test from 'ava'
import { createClient, createServer } from '../../ts/index.ts'
import { call } from '../../ts/patterns/index.ts'
import { CLEAN_EXIT, start } from '../support/program.ts'
import { FaultyProxy } from '../support/proxy.ts'
import { Random } from '../support/random.ts'
import { range, reservedPort, SOAK, until } from '../support/waiting.ts'

const MiB = 2 ** 20

for (const engine of ['native', 'ts']) {
  test.serial(`${engine}: 100 000 calls through a cutting proxy each run once`, async (t) => {
    const [count, cuts] = [100_000, SOAK ? 300 : 40]
    const server = start(t, 'patterns', 'counter', { count, engine })
    const proxy = await FaultyProxy.start(await server.report())
    t.teardown(() => proxy.stop())
    const random = new Random(cuts)
    // More than 50 bytes pass for each call, so the cuts are made before the calls run out.
    proxy.allowance = () => (proxy.cuts < cuts ? random.int((count * 50) / cuts) : Infinity)
    const client = start(t, 'patterns', 'caller', { count, engine, port: proxy.port })
    t.deepEqual([await client.report(), await client.exited], [{ right: count }, CLEAN_EXIT])
    server.tell()
    t.deepEqual([await server.report(), proxy.cuts, await server.exited], [{ once: count }, cuts, CLEAN_EXIT])
  })
}

test.serial('a pool finishes every job while its workers are killed', async (t) => {
  const queue = createServer({ port: 0, session: { failover: 100 } })
  t.teardown(() => queue.destroy())
  await queue.ready
  const hire = () => start(t, 'patterns', 'worker', { port: queue.address.port })
  const workers = range(3).map(hire)
  const results = []
  let [jobs, repeats, killing] = [0, 0, true]
  const options = { attempts: 50, timeout: 120_000, backoff: () => (repeats++, 0) }
  const loop = async () => {
    for (let job; killing;) results[(job = jobs++)] = await call(queue, 'square', job, options)
  }
  const loops = Promise.all(range(40).map(loop))
  const kills = SOAK ? 50 : 5
  for (const _ of range(kills)) {
    const victim = workers.shift()
    await victim.report()
    victim.child.kill('SIGKILL')
    workers.push(hire())
  }
  killing = false
  await loops
  t.deepEqual(
    results,
    range(jobs).map((job) => job ** 2),
  )
  t.true(repeats > 0)
  t.log(`${jobs} jobs, ${kills} workers killed, ${repeats} repeats`)
})

test.serial('two servers restart in turn under load, and no call fails', async (t) => {
  const ports = [await reservedPort(), await reservedPort()]
  const launch = async (index: number, name: number) => {
    const replica = start(t, 'patterns', 'replica', { port: ports[index], name })
    await replica.report()
    return replica
  }
  const replicas = await Promise.all(range(2).map((index) => launch(index, index)))
  const clients = range(3).map(() =>
    createClient(
      ports.map((port) => `tcp://127.0.0.1:${port}`),
      { session: { reconnect: 'always' } },
    ),
  )
  t.teardown(() => clients.forEach((client) => client.destroy()))
  const [answered, failures] = [new Map(), []]
  let busy = true
  const loop = async (index: number) => {
    while (busy) {
      const count = (name) => answered.set(name, (answered.get(name) ?? 0) + 1)
      await call(clients[index % 3], 'who', 3 * (index % 4), { timeout: 120_000 }).then(count, (error) =>
        failures.push(error),
      )
    }
  }
  const loops = Promise.all(range(30).map(loop))
  const restarts = SOAK ? 30 : 4
  await until(() => answered.size > 0)
  for (const round of range(restarts)) {
    const index = round % 2
    replicas[index].tell()
    t.deepEqual(await replicas[index].exited, CLEAN_EXIT)
    await until(() => answered.has(round + 1))
    replicas[index] = await launch(index, round + 2)
  }
  busy = false
  await loops
  t.deepEqual(failures, [])
  t.log(`${[...answered.values()].reduce((sum, count) => sum + count)} calls, ${restarts} restarts`)
})

for (const piece of [64 * 1024, 1_000_000]) {
  const size = SOAK ? 5 * 1024 * MiB : 400 * MiB
  test.serial(`${size / MiB} MiB in writes of ${piece} bytes pass in under 200 MiB of memory`, async (t) => {
    t.timeout(600_000)
    const sink = start(t, 'patterns', 'sink')
    const source = start(t, 'patterns', 'source', { port: await sink.report(), size, piece })
    const [received, sent] = await Promise.all([sink.report(), source.report()])
    t.like(received, { size, wrong: 0 })
    const peaks = [sent.peak, received.peak].map((bytes) => Math.ceil(bytes / MiB))
    t.true(Math.max(...peaks) < 200, `${peaks}`)
    t.log(`peak memory of the writer and the reader: ${peaks.join(' and ')} MiB`)
    t.deepEqual(await Promise.all([sink.exited, source.exited]), [CLEAN_EXIT, CLEAN_EXIT])
  })
}
