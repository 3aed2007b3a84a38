import { fork } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { createClient, createServer, NetQueueError } from '../../../ts/index.ts'
import { pair, pathRig, read, site } from '../../conformance/rig.ts'
import { testUnless } from '../../support/needs.ts'
import { Random } from '../../support/random.ts'
import { scratch } from '../../support/scratch.ts'
import { pattern, range, record, same, SOAK, until } from '../../support/waiting.ts'
import { descriptors, regions } from './mappings.ts'

const it = testUnless(process.platform === 'linux' ? undefined : 'needs Linux', test.serial)
const rig = pathRig('native', 'native', { sharedMemory: true })
const NOISE = pattern(5_000_000)
const resident = () => regions().reduce((sum, region) => sum + region.resident, 0)

function own(t, queue) {
  t.teardown(() => queue.destroy())
  return queue.on('lost', () => {}).on('warning', () => {})
}

async function startPeer(t, purpose: string, path: string, seed = '') {
  const program = new URL('../peers/shared-memory.ts', import.meta.url)
  const child = fork(program, [purpose, path, seed], { execArgv: ['--import=tsx', '--no-warnings'] })
  // Its channel is a socket, which the next test must not find still open.
  const gone = once(child, 'disconnect')
  t.teardown(() => (child.kill('SIGKILL'), gone))
  await once(child, 'message')
  return child
}

async function bothWays(server, client, data = NOISE): Promise<boolean> {
  await Promise.all([server.put(data, { to: client.id }), client.put(data)])
  return same((await server.get({ from: client.id })).data, data) && same((await client.get()).data, data)
}

it('two native peers share memory by default, and any other pair stays on the socket', async (t) => {
  const off = { connection: { sharedMemory: false } }
  for (const [serverOptions, clientOptions, transport] of [
    [{}, {}, 'shm'],
    [off, {}, 'ipc'],
    [{}, off, 'ipc'],
    [{ engine: 'ts' }, {}, 'ipc'],
    [{}, { engine: 'ts' }, 'ipc'],
  ]) {
    const path = join(scratch(t), 'socket')
    const server = own(t, createServer({ engine: 'native', path, ...serverOptions }))
    const client = own(t, createClient({ engine: 'native', path, ...clientOptions }))
    await client.ready
    t.deepEqual([server.info(client.id).transport, client.info(server.id).transport], [transport, transport])
    t.true(await bothWays(server, client))
    t.is(regions().length, transport === 'shm' ? 2 : 0)
    await Promise.all([client.close(), server.close()])
    await until(() => regions().length === 0)
  }
})

it('a proxy that passes no descriptor leaves the link on the socket', async (t) => {
  const place = await site(t, rig)
  const server = await place.server()
  const proxy = await place.proxy()
  const client = place.client({ port: proxy.port })
  await client.ready
  t.true(await bothWays(server, client))
  t.true(proxy.passed > 2 * NOISE.length)
  t.deepEqual([client.info(server.id).transport, regions()], ['ipc', []])
})

it('a link is small, grows for bulk, and is small again when idle', async (t) => {
  const small = () => resident() < 256 * 1024
  const { server, client } = await pair(t, rig, { session: { keepAlive: 300 } })
  for (const _ of range(200)) await bothWays(server, client, NOISE.subarray(0, 1000))
  t.true(small(), 'both ends together')
  for (const _ of range(2)) {
    t.true(await bothWays(server, client))
    await until(small)
  }
  const steady = await pair(t, rig, { session: { keepAlive: 60_000 } })
  t.true(await bothWays(steady.server, steady.client))
  t.true(resident() > 2 ** 20)
})

it('messages of every size survive links that are cut at random moments', async (t) => {
  const { server, client } = await pair(t, rig)
  const [random, count] = [new Random(19), SOAK ? 200_000 : 5000]
  const sizes = range(count).map((index) => random.int(index % 100 === 0 ? 1_000_000 : 3000))
  const body = (index: number) => NOISE.subarray(index, index + sizes[index])
  const send = async (queue) => {
    for (const index of range(count)) if (!queue.post(body(index))) await queue.writable()
  }
  const receive = async (queue) => {
    for (const index of range(count)) {
      if (!same((await queue.get()).data, body(index))) throw new Error(`message ${index} is wrong`)
      if (queue !== server || index % 250 !== 0) continue
      client.disconnect()
      client.reconnect()
    }
  }
  await Promise.all([send(server), send(client), receive(server), receive(client)])
  t.true(client.stats()[server.id].reconnects > 0)
  t.is(client.info(server.id).transport, 'shm')
})

it('a killed peer leaves no descriptor, mapping or file', async (t) => {
  const path = join(scratch(t), 'socket')
  const server = own(t, createServer({ engine: 'native', path }))
  await server.ready
  const before = descriptors()
  const child = await startPeer(t, 'client', path)
  for (const _ of range(20)) server.post(NOISE)
  await server.get()
  t.is(regions().length, 1)
  child.kill('SIGKILL')
  await once(server, 'disconnect')
  await until(() => regions().length === 0 && descriptors() <= before)
  server.destroy()
  t.deepEqual(readdirSync(dirname(path)), [])
})

it('a stopped peer holds up nobody, loses its link, and goes on where it was', async (t) => {
  const path = join(scratch(t), 'socket')
  const server = own(t, createServer({ engine: 'native', path, session: { keepAlive: 300 } }))
  const child = await startPeer(t, 'client', path)
  const [peer] = server.peers
  const events = record(server, 'disconnect')
  for (const index of range(10)) server.post(NOISE.subarray(index), { to: peer })
  const first = await server.get()
  child.kill('SIGSTOP')
  const other = own(t, createClient({ engine: 'native', path }))
  await other.ready
  t.true(await bothWays(server, other))
  await other.close()
  await until(() => events.some(([, id]) => id === peer) && regions().length === 0)
  child.kill('SIGCONT')
  const echoes = [first.data, ...(await read(server, 9, { from: peer }))]
  t.true(echoes.every((data, index) => same(data, NOISE.subarray(index))))
})

const LIMITS = { messageSize: 2 ** 20, sendBytes: 2 ** 24 }
const SCRIBBLED_LINKS = SOAK ? 2000 : 30

/** Keeps traffic going with peers whose messages may be anything. */
function pester(queue, random: Random, spared?: string): void {
  for (const to of queue.peers) {
    if (to !== spared) queue.post(NOISE.subarray(0, random.int(2 ** random.int(19))), { to })
  }
  try {
    while (queue.tryGet());
  } catch (error) {
    if (!(error instanceof NetQueueError)) throw error
  }
}

it('a client that scribbles over the memory costs only its own session', async (t) => {
  t.timeout(SOAK ? 900_000 : 60_000)
  const path = join(scratch(t), 'socket')
  const server = own(t, createServer({ engine: 'native', path, connection: LIMITS, session: { expiry: 100 } }))
  const honest = own(t, createClient({ engine: 'native', path }))
  await honest.ready
  const events = record(honest, 'disconnect')
  const before = descriptors()
  const child = await startPeer(t, 'client', path, '1')
  const [ours, theirs] = [server.channel('honest'), honest.channel('honest')]
  const [random, broken] = [new Random(7), record(server, 'disconnect', 'leave')]
  for (let sent = 0; broken.length < SCRIBBLED_LINKS; sent++) {
    pester(server, random, honest.id)
    await theirs.put(sent)
    if ((await ours.get({ from: honest.id })).data !== sent) throw new Error('an honest message is wrong')
  }
  t.deepEqual(events, [])
  child.kill('SIGKILL')
  await until(() => regions().length === 2 && descriptors() <= before)
})

it('a server that scribbles over the memory neither crashes nor hangs its client', async (t) => {
  t.timeout(SOAK ? 900_000 : 60_000)
  const path = join(scratch(t), 'socket')
  const before = descriptors()
  const child = await startPeer(t, 'server', path, '2')
  const [random, causes] = [new Random(8), []]
  while (causes.length < SCRIBBLED_LINKS) {
    const client = own(t, createClient({ engine: 'native', path, connection: LIMITS, session: { keepAlive: 50 } }))
    const ends = record(client, 'disconnect', 'leave')
    const failure = await client.ready.catch((error) => error)
    const shares = () => client.peers.some((peer) => client.info(peer).transport === 'shm')
    for (; !failure && ends.length === 0 && shares(); await sleep(1)) pester(client, random)
    causes.push(failure ?? ends[0]?.[2])
    client.destroy()
  }
  t.true(causes.some((error) => /damaged the shared memory/.test(error?.message)))
  child.kill('SIGKILL')
  await until(() => regions().length === 0 && descriptors() <= before)
})
