// Real peers in other processes: measured, stalled and killed.
import { createHash, randomBytes, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import test from 'ava'
import { ENGINES, read, site, tcpRig } from '../conformance/rig.ts'
import { CLEAN_EXIT, start } from '../support/program.ts'
import { range, record, reservedPort, until } from '../support/waiting.ts'

const MiB = 1 << 20
const measure = (program) => (program.tell(), program.report())

for (const engine of ENGINES) {
  const it = (title: string, body) => test.serial(`${engine}: ${title}`, body)
  const peer = (t, scenario: string, options = {}) => start(t, 'peers', scenario, { engine, ...options })

  it('a file of 100 MB and an object of large arrays arrive with the same bytes', async (t) => {
    const folder = await mkdtemp(join(tmpdir(), 'net-queue-'))
    t.teardown(() => rm(folder, { recursive: true }))
    const path = join(folder, 'file')
    await writeFile(path, randomBytes(100e6))
    const server = await (await site(t, tcpRig(engine))).server()
    const sender = peer(t, 'sendFile', { path, port: server.address.port })
    const [file, { step, weights, moments }] = await read(server, 2)
    const sent = await sender.report()
    t.is(createHash('sha256').update(file).digest('hex'), sent.hash)
    t.deepEqual([step, weights.length, moments[0].length, moments[1].length], [7, 5e6, 2e6, 3e6])
    t.true(weights.every((x) => x === 0.5) && moments[0].every((x) => x === -1) && moments[1].every((x) => x === 9))
    if (engine !== 'native') return
    // Of 142 MB, only the handshake, the acknowledgements and the headers.
    const copied = [sent.bytesCopied, Object.values(server.stats())[0].bytesCopied]
    t.true(Math.max(...copied) < 2500, `${copied}`)
  })

  it('a reader that stops holds the sender back, with both memories bounded', async (t) => {
    const reader = peer(t, 'deaf', { purpose: 'server', port: 0 })
    const { port } = await reader.report()
    const sender = peer(t, 'flood', { port })
    await sender.report()
    const before = [await measure(reader), await measure(sender)]
    await until(async () => (await measure(reader)).stats.unreadBytes > 31 * MiB)
    const other = (await site(t, tcpRig(engine))).client({ port })
    for (const index of range(500)) await other.put(index)
    const after = [await measure(reader), await measure(sender)]
    t.true(after[0].stats.unreadBytes <= 32 * MiB && after[1].stats.unacknowledgedBytes < 2 * MiB)
    const growth = after.map(({ peak }, index) => (peak - before[index].peak) / MiB)
    t.true(Math.max(...growth) < 100, `${growth} MiB`)
  })

  it('kill -9 of a client: its session waits, a successor takes it over, and expiry ends it', async (t) => {
    const place = await site(t, tcpRig(engine))
    const server = await place.server({ session: { expiry: 1500 } })
    const id = randomUUID()
    const victim = peer(t, 'deaf', { purpose: 'client', id, port: place.port })
    await victim.report()
    await server.put('dies with the process')
    victim.child.kill('SIGKILL')
    await once(server, 'disconnect')
    const waiting = server.put('waits')
    const successor = place.client({ id })
    await waiting
    t.is(successor.tryGet().data, 'waits')
    successor.destroy()
    await t.throwsAsync(server.put('expires'), { code: 'SESSION_LOST' })
    t.deepEqual(server.peers, [])
  })

  it('kill -9 of a server: a restart gives SESSION_LOST and a new session, and no restart ends the client', async (t) => {
    const port = await reservedPort()
    const first = peer(t, 'echo', { port })
    const client = (await site(t, tcpRig(engine))).client({ port, session: { expiry: 5000 } })
    await Promise.all([client.put(1), client.get()])
    first.child.kill('SIGKILL')
    await Promise.all([once(client, 'disconnect'), first.exited])
    const doubtful = client.put(2)
    const second = peer(t, 'echo', { port })
    await t.throwsAsync(doubtful, { code: 'SESSION_LOST', message: /restarted/ })
    await client.put(3)
    t.is((await client.get()).data, 3)
    second.child.kill('SIGKILL')
    await t.throwsAsync(client.get(), { code: 'SESSION_LOST', message: /expired/ })
  })

  it(`a peer that computes for six heartbeats ${engine === 'native' ? 'keeps its link' : 'resumes'}`, async (t) => {
    const session = { keepAlive: 250 }
    const server = await (await site(t, tcpRig(engine))).server({ session })
    const events = record(server, 'disconnect', 'reconnect', 'lost')
    const { exited } = peer(t, 'compute', { port: server.address.port, session, milliseconds: 1500 })
    await server.get()
    server.post('go')
    t.is((await server.get()).data, 'after')
    t.deepEqual(await exited, CLEAN_EXIT)
    t.deepEqual(
      events.map(([name]) => name),
      engine === 'native' ? [] : ['disconnect', 'reconnect'],
    )
  })

  it('10 000 clients come and go, and leave nothing behind', async (t) => {
    const session = { expiry: 300 }
    const server = peer(t, 'echo', { session })
    const { port } = await server.report()
    const empty = await measure(server)
    const wave = async (count: number) => {
      const crowd = peer(t, 'crowd', { count, port, session })
      const before = await crowd.report()
      await measure(crowd)
      await until(async () => (await measure(server)).peers === 0)
      const after = await measure(crowd)
      t.deepEqual([after.descriptors <= before.descriptors + 1, after.threads], [true, before.threads])
      return measure(server)
    }
    // The first wave grows the heap and the allocator to their working sizes.
    const warm = await wave(2000)
    const last = await wave(10_000)
    t.deepEqual([last.descriptors, last.threads], [empty.descriptors, empty.threads])
    // The IDs of departed peers are remembered, up to a limit.
    t.true(last.heap - warm.heap < 4 * MiB, `heap: ${(last.heap - warm.heap) / MiB} MiB`)
    t.true(last.rss - warm.rss < 40 * MiB, `RSS: ${(last.rss - warm.rss) / MiB} MiB`)
    t.log({ heap: (last.heap - warm.heap) / MiB, rss: (last.rss - warm.rss) / MiB })
  })
}
