// Attached workers: traffic, termination and memory.
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import test from 'ava'
import { createClient } from '../../ts/index.ts'
import { attach } from '../../ts/threads/index.ts'
import { startAedes } from '../support/brokers.ts'
import { RUNTIMES, runtimeTest } from '../support/runtimes.ts'
import { SOAK } from '../support/waiting.ts'
import { pair, range, read } from './pair.ts'
import { compile, heard, start } from './workers.ts'

const program = compile('attached')
const SCALE = SOAK ? 10 : 1
const words = (length: number) => new Int32Array(new SharedArrayBuffer(length * 4))

function open(gate: Int32Array): void {
  Atomics.store(gate, 0, 1)
  Atomics.notify(gate, 0)
}

/** Checks that each sender's messages come whole and in order, and counts them. */
function inOrder(next: number[], { name, index, filling }): void {
  if (index !== next[name]++) throw new Error(`message ${index} of ${name} came in place of ${next[name] - 1}`)
  if (Buffer.compare(filling, Buffer.alloc(filling.length, index)) !== 0) throw new Error(`message ${index} is torn`)
}

const BACKENDS = {
  'tcp, native': async () => ({ engine: 'native' }),
  'tcp, ts, without the addon': async () => ({ engine: 'ts' }),
  grpc: async () => ({ backend: 'grpc' }),
  async mqtt(t) {
    const broker = await startAedes()
    t.teardown(() => broker.stop())
    return { backend: 'mqtt', port: broker.port }
  },
}

for (const [backend, options] of Object.entries(BACKENDS)) {
  const file = backend.includes('without') ? compile('attached', { addon: false }) : program

  test.serial(`${backend}: three workers send on one handle, each in order, some more than a ring holds`, async (t) => {
    const { server, client } = await pair(t, await options(t))
    const workers = range(0, 3).map((name) =>
      heard(start(t, file, 'send', { handle: client.share(), name, count: 1000 })),
    )
    const next = [0, 0, 0]
    for (const data of await read(server, 3000)) inOrder(next, data)
    t.deepEqual(await Promise.all(workers), ['flushed', 'flushed', 'flushed'])
  })

  test.serial(`${backend}: each message goes to exactly one of three workers`, async (t) => {
    const { server, client } = await pair(t, await options(t))
    const seen = words(3000)
    const workers = [true, true, false].map((iterate) =>
      start(t, file, 'serve', { handle: server.share(), seen, iterate }),
    )
    await Promise.all(workers.map(heard))
    for (const index of seen.keys()) client.post({ index, filling: new Uint8Array(index % 1000 ? 9 : 1e6).fill(index) })
    t.deepEqual(
      (await read(client, 3000)).sort((a, b) => a - b),
      range(0, 3000),
    )
    t.true(seen.every((times) => times === 1))
    await workers[2].terminate()
    const exits = Promise.all(workers.slice(0, 2).map((worker) => once(worker, 'exit')))
    await client.close()
    await server.close()
    t.deepEqual(await exits, [[0], [0]])
  })
}

test.serial('getters terminated under traffic lose at most the message in hand, and the others go on', async (t) => {
  const { server, client } = await pair(t)
  const seen = words(4_000_000 * SCALE)
  const answers = new Uint8Array(seen.length)
  const serve = (iterate: boolean) => start(t, program, 'serve', { handle: server.share(), seen, iterate })
  let [sent, answered, victims] = [0, 0, 0]
  const feed = () => {
    for (; sent - answered < 2000 && sent < seen.length; sent++) {
      client.post({ index: sent, filling: sent % 200 ? undefined : new Uint8Array(50_000).fill(sent) })
    }
  }
  const collect = async () => {
    for (const { data } of await client.getMany()) {
      answers[data as number]++
      answered++
    }
  }
  const survivor = serve(true)
  await heard(survivor)
  for (; victims < 8 * SCALE; victims++) {
    const victim = serve(victims % 2 === 0)
    await heard(victim)
    const state = { dead: false }
    void heard(victim)
      .then(() => victim.terminate())
      .then(() => (state.dead = true))
    while (!state.dead) await (feed(), collect())
  }
  // A message that was in a victim's hands may be unanswered. Every other one must come.
  while (answered < sent - victims) await collect()
  await client.put({ index: sent++ })
  while (answers[sent - 1] === 0) await collect()
  t.log(`${sent} messages, ${sent - answered} unanswered, ${victims} workers terminated`)
  t.true(seen.every((times) => times <= 1))
  t.true(answers.every((times) => times <= 1))
  t.not(survivor.threadId, -1)
  await survivor.terminate()
  await server.flush()
})

test.serial('all that a terminated sender had handed over arrives, in order, and the others go on', async (t) => {
  const { server, client } = await pair(t)
  const victims = 5 * SCALE
  const sent = words(victims + 1)
  const next = range(0, victims + 1).fill(0)
  const send = (name: number) =>
    start(t, program, 'send', { handle: client.share(), name, count: Infinity, sent, announce: 100 })
  const reading = (async () => {
    for await (const message of server) {
      if (message.data === 'last') return
      inOrder(next, message.data)
      message.release()
    }
  })()
  const survivor = send(victims)
  await heard(survivor)
  for (let name = 0; name < victims; name++) {
    const victim = send(name)
    await heard(victim)
    await victim.terminate()
  }
  for (const before = next[victims]; next[victims] === before;) await new Promise(setImmediate)
  await survivor.terminate()
  await client.flush()
  await Promise.all([client.put('last'), reading])
  // The call in progress may have got through too.
  for (const name of sent.keys()) t.true([0, 1].includes(next[name] - sent[name]), `${next[name]} of ${sent[name]}`)
})

test.serial('answers that a terminated worker never took go back to the queue, in order', async (t) => {
  const { server, client } = await pair(t)
  const worker = start(t, program, 'unread', { handle: server.share(), gets: 3 })
  await heard(worker)
  const large = new Uint8Array(1e6).fill(1)
  await Promise.all([0, large, 2].map((data) => client.put(data)))
  t.is(server.tryGet(), undefined)
  await worker.terminate()
  const [first, second, third] = await read(server, 3)
  t.deepEqual([first, Buffer.compare(second, large), third], [0, 0, 2])
})

for (const how of ['break', 'exit', 'stall']) {
  test.serial(`what was sent ahead of an iterator goes back to the queue on ${how}`, async (t) => {
    const { server, client } = await pair(t)
    await Promise.all(range(0, 6000).map((index) => client.put(index)))
    const gate = words(1)
    const worker = start(t, program, 'stop', { handle: server.share(), last: 4000, how, gate })
    t.deepEqual(await heard(worker), range(0, 4001))
    const rest = await read(server, 1999)
    // Only a break waits for the messages to be back, so that the order is kept.
    t.deepEqual(how === 'break' ? rest : rest.sort((a, b) => a - b), range(4001, 6000))
    if (how !== 'stall') return
    const result = heard(worker)
    open(gate)
    await client.put(6000)
    await client.close()
    await server.close()
    t.deepEqual(await result, [6000])
  })
}

/** Lets a worker post while this thread, the owner, is blocked. Returns how many it posted. */
async function flood(t, client, data: object) {
  const gate = words(2)
  const worker = start(t, program, 'flood', { handle: client.share(), gate, size: 100, ...data })
  await heard(worker)
  const result = heard(worker)
  open(gate)
  Atomics.wait(gate, 1, 0)
  return { worker, result, posted: gate[1] }
}

test.serial('post says to wait before the ring is full', async (t) => {
  const { server, client } = await pair(t)
  const { result, posted } = await flood(t, client, {})
  t.true(posted > 100 && posted * 100 < 512 * 1024, `${posted}`)
  t.is(await result, 'flushed')
  t.deepEqual(
    (await read(server, posted)).map(({ index }) => index),
    range(0, posted),
  )
})

test.serial('posts beyond the ring outlive their worker, and close() sends them', async (t) => {
  const { server, client } = await pair(t)
  const { worker } = await flood(t, client, { heedless: 20_000, die: true })
  await Promise.all([worker.terminate(), client.close()])
  t.deepEqual(
    (await read(server, 20_000)).map(({ index }) => index),
    range(0, 20_000),
  )
})

test.serial('a worker that never waits is stopped at sendBytes', async (t) => {
  const { server, client } = await pair(t, {}, {}, { connection: { sendBytes: 2 ** 20 } })
  const { result } = await flood(t, client, { heedless: 1000, size: 50_000 })
  t.is(await result, 'QUEUE_FULL')
  await client.close()
  t.is((await server.getMany()).length, Math.floor(2 ** 20 / 50_000))
})

test.serial('a worker that only posts ends by itself, and its message is sent', async (t) => {
  const { server, client } = await pair(t)
  t.deepEqual(await once(start(t, program, 'once', { handle: client.share() }), 'exit'), [0])
  await client.close()
  t.is((await server.get()).data, 'from a worker')
})

test.serial('a communicator in a worker serves other threads until that worker is terminated', async (t) => {
  const owner = start(t, program, 'own')
  const { handle, port } = await heard(owner)
  const client = createClient({ port })
  t.teardown(() => client.destroy())
  await client.put('for main')
  const queue = attach(handle)
  t.is((await queue.get()).data, 'for main')
  start(t, program, 'once', { handle })
  t.is((await client.get()).data, 'from a worker')

  const pending = t.throwsAsync(queue.get(), { code: 'CLOSED', message: /thread has ended/ })
  await owner.terminate()
  await pending
  t.throws(() => queue.post(1), { code: 'CLOSED' })
  t.deepEqual(await heard(start(t, program, 'fail', { handle })), ['ConnectionError', 'CLOSED'])
})

for (const runtime of RUNTIMES) {
  const path = fileURLToPath(new URL('../programs/attached.mjs', import.meta.url))
  runtimeTest(
    runtime,
    'a worker answers short and long messages',
    (t, [command, ...flags]) => t.notThrowsAsync(promisify(execFile)(command, [...flags, path], { timeout: 120_000 })),
    test.serial,
  )
}
