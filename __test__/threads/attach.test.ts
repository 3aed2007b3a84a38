// What each call of an attached communicator means. Attaching on the owner's own thread takes the same path as in a worker.
import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { promisify } from 'node:util'
import test from 'ava'
import { bytes, ConnectionError, createClient, json, NetQueueError } from '../../ts/index.ts'
import { attach } from '../../ts/threads/index.ts'
import { join, pair, range, read } from './pair.ts'
import { compile } from './workers.ts'

const ours = (code: string) => ({ instanceOf: NetQueueError, code })
const ended = (code: string) => ({ instanceOf: ConnectionError, code })

test('to and from name one peer or several, in any letter case', async (t) => {
  const { server, client: a } = await pair(t)
  const [b, c] = [await join(t, server), await join(t, server)]
  const queue = attach(structuredClone(server.share()))
  const to = [a.id, c.id]
  queue.post('a', { to: a.id.toUpperCase() })
  queue.post('a, c', { to })
  to[0] = b.id
  queue.post('b, c', { to })
  await queue.put('all')
  t.deepEqual(await read(a, 3), ['a', 'a, c', 'all'])
  t.deepEqual(await read(b, 2), ['b, c', 'all'])
  t.deepEqual(await read(c, 3), ['a, c', 'b, c', 'all'])

  await a.put('from a')
  await b.put('from b')
  t.like(await queue.get({ from: [c.id, b.id.toUpperCase()] }), { peer: b.id, data: 'from b' })
  t.like(await queue.get(), { peer: a.id, data: 'from a' })
})

test('concurrent gets are served in order, and two attachments of a thread share one order', async (t) => {
  const { server, client } = await pair(t)
  const senders = [attach(client.share()), attach(client.share())]
  const queue = attach(server.share())
  const gets = range(0, 500).map(() => queue.get())
  await Promise.all(range(0, 500).map((index) => senders[index % 2].put(index)))
  t.deepEqual(
    (await Promise.all(gets)).map(({ data }) => data),
    range(0, 500),
  )
})

test('gets inside a fast loop keep the order', async (t) => {
  const { server, client } = await pair(t)
  await Promise.all(range(0, 5000).map((index) => client.put(index)))
  const queue = attach<number>(server.share())
  const got: number[] = []
  for await (const { data } of queue) {
    got.push(data)
    if (data % 500 === 100) got.push((await queue.get()).data)
    if (data % 500 === 300) got.push((await queue.get({ from: client.id })).data)
    if (data === 4999) break
  }
  t.deepEqual(got, range(0, 5000))
})

test('an aborted get consumes nothing, and an aborted put is withdrawn', async (t) => {
  const { server, client } = await pair(t)
  const queue = attach(client.share())
  const reason = new Error('stop')
  const controller = new AbortController()
  client.disconnect()
  const calls = [queue.get({ signal: controller.signal }), queue.put('withdrawn', { signal: controller.signal })]
  controller.abort(reason)
  calls.push(queue.get({ signal: controller.signal }), queue.put('never', { signal: controller.signal }))
  await Promise.all(calls.map((call) => t.throwsAsync(call, { is: reason })))
  client.reconnect()
  await queue.put('kept')
  t.is((await server.get()).data, 'kept')
  await server.put('unread')
  t.is((await client.get()).data, 'unread')
})

test('errors keep their class, code, peer and cause', async (t) => {
  const { server, client } = await pair(t, {}, {}, { connection: { messageSize: 1000 } })
  server.on('lost', () => {})
  const queue = attach(server.share())
  const strangers = [randomUUID(), randomUUID()]
  t.like(await t.throwsAsync(queue.put(1, { to: strangers[0] }), ended('PEER_GONE')), { peer: strangers[0] })
  const { cause } = (await t.throwsAsync(queue.put(1, { to: strangers }), ended('PEER_GONE')))!
  t.true(cause instanceof AggregateError)
  t.deepEqual(
    (cause as AggregateError).errors.map((error) => error instanceof ConnectionError && error.peer),
    strangers,
  )
  t.false((await t.throwsAsync(queue.put(new Uint8Array(2000)), ours('TOO_LARGE'))) instanceof ConnectionError)
  await t.throwsAsync(
    queue.put(() => {}),
    ours('ENCODE'),
  )
  t.throws(() => queue.post(() => {}), ours('ENCODE'))
  const waiting = t.throwsAsync(queue.get({ from: client.id }), ended('PEER_GONE'))
  await client.close()
  await waiting
})

test("a lost post fails that thread's next flush, once, and no other flush", async (t) => {
  const { server } = await pair(t)
  const queue = attach(server.share())
  const lost = once(server, 'lost')
  queue.post(1, { to: randomUUID() })
  t.like((await lost)[0], { count: 1, error: { code: 'PEER_GONE' } })
  await server.flush()
  await t.throwsAsync(queue.flush(), ended('PEER_GONE'))
  await queue.flush()

  server.on('lost', () => {})
  queue.post(1, { to: randomUUID() })
  await t.throwsAsync(queue.flush(), ended('PEER_GONE'))
  server.post(1, { to: randomUUID() })
  await queue.flush()
  await t.throwsAsync(server.flush(), ended('PEER_GONE'))
})

test('an undecodable message fails one get, or is skipped with a warning', async (t) => {
  const { server, client } = await pair(t, {}, {}, { serializer: bytes() })
  const queue = attach(server.share(), { serializer: json() })
  await Promise.all(['{', '1', '{', '2'].map((text) => client.put(Buffer.from(text))))
  t.like(await t.throwsAsync(queue.get(), ours('DECODE')), { peer: client.id })
  t.is((await queue.get()).data, 1)
  const warning = once(server, 'warning')
  t.like(await queue[Symbol.asyncIterator]().next(), { value: { data: 2 } })
  t.like((await warning)[0], { code: 'DECODE', peer: client.id })
})

test("only the attached thread's serializer runs, and it may send", async (t) => {
  const unused = () => t.fail() as never
  const { server, client } = await pair(t, { serializer: json() }, {}, { serializer: { dump: unused, load: unused } })
  const queue = attach(client.share(), { serializer: json() })
  await queue.put({ a: 'x', b: { toJSON: () => (queue.post('inner'), 'y') } })
  t.deepEqual(await read(server, 2), ['inner', { a: 'x', b: 'y' }])
  await server.put([1])
  t.deepEqual((await queue.get()).data, [1])
})

test('messages of every length around the limits pass both ways, and release() empties a large one', async (t) => {
  const { server, client } = await pair(t, { serializer: bytes() })
  const [sender, receiver] = [client, server].map((queue) => attach(queue.share(), { serializer: bytes() }))
  for (const length of [0, 1, 48, 49, 32751, 32752, 32753, 32768, 32769, 2 ** 19, 2 ** 19 + 1, 2 ** 25 + 1]) {
    const sent = Buffer.alloc(length, `${length}`)
    await sender.put(sent)
    const message = await receiver.get()
    t.is(Buffer.compare(message.data, sent), 0)
    message.release()
    t.is(message.data.length, length < 32752 ? length : 0)
  }
})

test('the pieces of a split message keep their mark', async (t) => {
  const { server, client } = await pair(
    t,
    { serializer: bytes() },
    { connection: { messageSize: 1000, oversize: 'split' } },
  )
  const queue = attach(server.share(), { serializer: bytes() })
  await client.put(new Uint8Array(2500))
  const pieces = [await queue.get(), await queue.get(), await queue.get()]
  t.deepEqual(
    pieces.map(({ data, more }) => [data.length, more]),
    [
      [1000, true],
      [1000, true],
      [500, undefined],
    ],
  )
})

test('a peer that does not read holds back its sender, but neither gets nor posts to others', async (t) => {
  const { server, client: slow } = await pair(
    t,
    {},
    { connection: { sendBytes: 2 ** 20 } },
    { connection: { queueBytes: 2 ** 16 } },
  )
  const other = await join(t, server)
  server.on('lost', () => t.fail())
  const queue = attach(server.share())
  const state = { posted: 0 }
  const sending = (async () => {
    while (state.posted < 3000) {
      if (!queue.post([state.posted++, new Uint8Array(1000)], { to: slow.id })) await queue.writable()
    }
    await queue.flush()
  })()
  // Each round gives the loop above a chance to go on.
  for (let before = -1, still = 0; still < 20; still = state.posted === before ? still + 1 : 0) {
    before = state.posted
    await queue.put('ping', { to: other.id })
    await other.put((await other.get()).data)
    t.is((await queue.get()).data, 'ping')
  }
  t.true(state.posted < 1100, `${state.posted}`)
  t.deepEqual(
    (await read(slow, 3000)).map(([index]) => index),
    range(0, 3000),
  )
  await sending
})

test('after the end, what is queued can be read, and then every call fails with CLOSED', async (t) => {
  const { server, client } = await pair(t)
  const queue = attach(server.share())
  await Promise.all([client.put(1), client.put(2)])
  await client.close()
  await server.close()
  t.is((await queue.get()).data, 1)
  for await (const { data } of queue) t.is(data, 2)
  await t.throwsAsync(queue.get(), ended('CLOSED'))
  await t.throwsAsync(queue.put(1), ended('CLOSED'))
  await t.throwsAsync(queue.writable(), ended('CLOSED'))
  t.throws(() => queue.post(1), ended('CLOSED'))

  const late = attach(client.share())
  await t.throwsAsync(late.get(), ended('CLOSED'))
  await t.throwsAsync(late.flush(), ended('CLOSED'))
})

test('a fatal error rejects pending calls and the iterator', async (t) => {
  const { server } = await pair(t, {}, { authenticate: (_, credentials) => credentials === undefined })
  const queue = attach(createClient({ port: server.address!.port, credentials: 'wrong' }).share())
  const calls = [queue.put(1), queue.get(), queue.flush(), queue[Symbol.asyncIterator]().next()]
  await Promise.all(calls.map((call) => t.throwsAsync(call, ours('UNAUTHORIZED'))))
})

test('bad arguments are named', async (t) => {
  const { server } = await pair(t)
  const handle = server.share()
  for (const bad of [undefined, null, {}, server, { ...handle, kind: 'net-queue.shared.1' }]) {
    t.throws(() => attach(bad as never), { instanceOf: TypeError, message: /share\(\)/ })
  }
  t.throws(() => attach(handle, { serializer: {} as never }), { instanceOf: TypeError, message: /serializer/ })
  t.throws(() => attach(handle, { port: 1 } as never), { instanceOf: TypeError, message: /unknown option port/ })
  const queue = attach(handle)
  t.throws(() => queue.post(1, { too: 'x' } as never), { instanceOf: TypeError, message: /too/ })
  for (const to of [1, null, [1], [undefined]]) {
    await t.throwsAsync(queue.put(1, { to } as never), { instanceOf: TypeError, message: /to must/ })
  }
  await t.throwsAsync(queue.get({ from: 'x' }), { instanceOf: TypeError, message: /from/ })
  await t.throwsAsync(queue.get({ signal: 1 as never }), { instanceOf: TypeError, message: /signal/ })
})

test('importing the module starts no thread and does not load the addon', async (t) => {
  const { stdout } = await promisify(execFile)(process.execPath, [compile('import')])
  t.deepEqual(JSON.parse(stdout), {
    workers: 0,
    resources: [],
    atImport: false,
    afterUse: false,
  })
})
