// An attached queue's promises tell the truth, and one peer or caller costs no other.
import { getEventListeners, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { bytes, createServer } from '../../ts/index.ts'
import { attach } from '../../ts/threads/index.ts'
import { track, until } from '../support/waiting.ts'
import { join, pair, range, read } from './pair.ts'
import { compile, heard, start } from './workers.ts'

const program = compile('attached')
const reason = new Error('stop')
/** A server that reports losses to nobody, and a client that has crashed. */
async function crashed(t) {
  const { server, client } = await pair(t, {}, { session: { expiry: 50 } })
  const queue = attach(server.on('lost', () => {}).share())
  await queue.flush()
  client.destroy()
  return { server, queue, to: client.id, left: once(server, 'leave') }
}

test('a post that follows a waiting flush fails the next one', async (t) => {
  const { queue, to, left } = await crashed(t)
  queue.post('first', { to })
  const earlier = t.throwsAsync(queue.flush())
  queue.post('second', { to })
  await Promise.all([earlier, left])
  t.regex((await t.throwsAsync<NodeJS.ErrnoException>(queue.flush()))!.code!, /SESSION_LOST|PEER_GONE/)
  await t.notThrowsAsync(queue.flush())
})

test('flushes that overlap all wait for an earlier post, and fail with it', async (t) => {
  const { queue, to } = await crashed(t)
  queue.post('lost', { to })
  await Promise.all(range(0, 3).map(() => t.throwsAsync(queue.flush())))
  await t.notThrowsAsync(queue.flush())
})

test('an aborted flush leaves the loss for the next one', async (t) => {
  const { queue, to, left } = await crashed(t)
  const controller = new AbortController()
  queue.post('lost', { to })
  const aborted = queue.flush({ signal: controller.signal })
  controller.abort(reason)
  await t.throwsAsync(aborted, { is: reason })
  await left
  await t.throwsAsync(queue.flush({ signal: controller.signal }), { is: reason })
  t.regex((await t.throwsAsync<NodeJS.ErrnoException>(queue.flush()))!.code!, /SESSION_LOST|PEER_GONE/)
  await t.notThrowsAsync(queue.flush())
  await t.throwsAsync(queue.flush({ timeout: 1 } as never), { instanceOf: TypeError, message: /timeout/ })
})

test('an aborted broadcast says whom it had left for', async (t) => {
  const { server, client } = await pair(t)
  const away = await join(t, server)
  away.disconnect()
  await once(server, 'disconnect')
  const controller = new AbortController()
  const put = attach(server.share()).put('news', { signal: controller.signal })
  await client.get()
  controller.abort(reason)
  t.like(await t.throwsAsync(put), { cause: reason, sent: [client.id], withdrawn: [away.id] })
})

for (const how of ['return', 'throw']) {
  for (const queued of [false, true]) {
    test(`${how}() takes nothing for the steps that wait, with messages ${queued ? 'queued' : 'to come'}`, async (t) => {
      const { server, client } = await pair(t)
      const queue = attach(server.share())
      const send = () => Promise.all(range(0, 5).map((index) => client.put(index)))
      if (queued) await send()
      const iterator = queue[Symbol.asyncIterator]()
      const steps = Promise.all([iterator.next(), iterator.next()])
      const stopped = iterator[how](reason).catch((error) => ({ value: error }))
      const all = read(queue, 5)
      t.true((await steps).every(({ done }) => done))
      t.is((await stopped).value, reason)
      if (!queued) await send()
      t.deepEqual(await all, range(0, 5))
    })
  }
}

test('a full peer holds up its own sender, until a signal ends the wait, and no loop that posts to others', async (t) => {
  const { server, client: slow } = await pair(t, {}, {}, { connection: { queueSize: 1 } })
  const healthy = await join(t, server)
  const queue = attach(server.share())
  const payload = 'x'.repeat(1000)
  let posted = 0
  for (; posted < 2000; posted++) queue.post(payload, { to: slow.id })
  await queue.put('first', { to: healthy.id })
  t.true(queue.post('second', { to: healthy.id }))
  t.false(queue.post(payload, { to: slow.id.toUpperCase() }))
  const controller = new AbortController()
  const [aborted, held] = [queue.writable({ signal: controller.signal }), queue.writable()]
  const state = track(held)
  queue.post(payload, { to: slow.id })
  await new Promise(setImmediate)

  const reading = read(healthy, 3002)
  for (let sent = 0; sent < 3000; sent++) if (!queue.post(payload, { to: healthy.id })) await queue.writable()
  await reading
  t.is(state.state, 'pending')
  controller.abort(reason)
  await t.throwsAsync(aborted, { is: reason })

  // After posts to several in a row, it waits for the one that was full.
  t.false(queue.post(payload, { to: slow.id }))
  queue.post('last', { to: healthy.id })
  const several = queue.writable()
  const later = track(several)
  await queue.put('ping', { to: healthy.id })
  t.is(later.state, 'pending')
  await Promise.all([read(slow, posted + 3), held, several])
})

test('a drain waits for the answer of an attached loop that is slower than its grace', async (t) => {
  const { server, client } = await pair(t)
  const queue = attach(server.share())
  await client.put('job')
  const answer = client.get()
  let drained
  for await (const { peer } of queue) {
    drained = server.drain()
    await sleep(1000)
    await queue.put('result', { to: peer })
  }
  t.is((await answer).data, 'result')
  await drained
})

test('calls that share a signal share one listener', async (t) => {
  const { client } = await pair(t)
  const queue = attach(client.share())
  const controller = new AbortController()
  const { signal } = controller
  client.disconnect()
  const calls = range(0, 200).flatMap(() => [queue.get({ signal }), queue.put(1, { signal }), queue.flush({ signal })])
  t.is(getEventListeners(signal, 'abort').length, 1)
  controller.abort(reason)
  t.true((await Promise.allSettled(calls)).every((outcome) => outcome['reason'] === reason))
})

test.serial('to: undefined still broadcasts, with one warning', async (t) => {
  const { server, client } = await pair(t)
  const codes: string[] = []
  const listener = ({ code }) => codes.push(code)
  process.on('warning', listener)
  t.teardown(() => void process.off('warning', listener))
  await attach(client.share()).put(0, { to: undefined })
  const queue = attach(server.share())
  await queue.put(1, {})
  t.deepEqual(codes, [])
  queue.post(2, { to: undefined })
  await queue.put(3, { to: undefined })
  t.deepEqual(await read(client, 3), [1, 2, 3])
  t.deepEqual(codes, ['TO_UNDEFINED'])
})

test("a message's buffer holds nothing of another peer, and detaching it harms no other message", async (t) => {
  const options = { serializer: bytes() }
  const { server, client } = await pair(t, options)
  const other = await join(t, server, options)
  const iterator = attach(server.share(), options)[Symbol.asyncIterator]()
  const sizes = range(0, 300).map((index) => (index % 50 ? 40 : [3000, 20_000, 70_000][index % 3]))
  await Promise.all(sizes.flatMap((size) => [client.put(Buffer.alloc(size, 'A')), other.put(Buffer.alloc(size, 'B'))]))
  const kept: Uint8Array[] = []
  for (let count = 0; count < 2 * sizes.length; count++) {
    const { peer, data } = (await iterator.next()).value
    const [own, foreign] = peer === client.id ? 'AB' : 'BA'
    t.true(data.length > 0 && Buffer.alloc(data.length, own).equals(data))
    for (const text of [foreign.repeat(8), client.id, other.id]) t.false(Buffer.from(data.buffer).includes(text))
    if (own === 'B') kept.push(data)
    try {
      if (own === 'A') void new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(data) })
    } catch {
      // Node 24 refuses.
    }
  }
  t.deepEqual(
    kept.map(({ length }) => length),
    sizes,
  )
})

test('fake timers in a worker do not stop delivery', async (t) => {
  const { server, client } = await pair(t)
  const worker = start(t, program, 'faked', { handle: server.share(), count: 3000 })
  const done = heard(worker)
  for (const index of range(0, 3000)) client.post(index)
  t.deepEqual(await read(client, 3000), range(0, 3000))
  t.is(await done, 'flushed')
})

test("a worker's loop of posts to nobody lets its timers run", async (t) => {
  const server = createServer({ port: 0 })
  t.teardown(() => server.destroy())
  t.is(await heard(start(t, program, 'broadcast', { handle: server.share() })), 'the timer ran')
})

for (const unread of [false, true]) {
  test.serial(
    `a closed communicator is freed ${unread ? 'with its last attached queue' : 'once it is drained'}`,
    async (t) => {
      const serve = async () => {
        const { server, client } = await pair({ teardown() {} } as never)
        const queue = attach(server.on('lost', () => {}).share())
        await client.put('job')
        if (!unread) await queue.get()
        queue.post('lost', { to: server.id })
        await Promise.all([client.close(), server.close()])
        return { server: new WeakRef(server), queue: unread ? undefined : queue }
      }
      const { server, queue } = await serve()
      await until(() => (globalThis.gc!(), server.deref() === undefined))
      if (!queue) return t.pass()
      await t.throwsAsync(queue.flush(), { code: 'PEER_GONE' })
      await queue.flush()
      await t.throwsAsync(queue.get(), { code: 'CLOSED' })
    },
  )
}
