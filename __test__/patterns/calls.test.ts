import { EventEmitter, once } from 'node:events'
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import test from 'ava'
import { bytes, json, pickle, structured } from '../../ts/index.ts'
import { call, remote, serve } from '../../ts/patterns/index.ts'
import { pair, site } from '../conformance/rig.ts'
import { pattern, range, same, track, until } from '../support/waiting.ts'
import { aborted, gate, LONG, TCP, timeouts } from './support.ts'

const failure = (t, promise, code: string, outcome: string, message = /./) =>
  t.throwsAsync(promise, { code, message }).then((error) => (t.is(error.outcome, outcome), error))

test.serial('only own functions and the methods of own classes are served, and every name is text', async (t) => {
  const { server, client } = await pair(t, TCP)
  class Base extends EventEmitter {
    inherited = undefined
    base() {
      return 'base'
    }
  }
  class Shop extends Base {
    #stock = 7
    stock() {
      return this.#stock
    }
    get trap() {
      throw new Error('a getter was run')
    }
  }
  serve(server, new Shop())
  const to = { to: server.id }
  t.deepEqual([await call(client, 'stock'), await call(client, 'base')], [7, 'base'])
  const odd = ['__proto__', 'constructor', 'then', 'toString', 'a.b *\u202e']
  for (const name of [...odd, 'emit', 'trap', 'inherited', 'hasOwnProperty'])
    await failure(t, call(client, name, 1, to), 'NO_HANDLER', 'not-run')
  serve(server, Object.fromEntries(odd.map((name) => [name, () => name])))
  t.deepEqual(await Promise.all(odd.map((name) => call(client, name, 1, to))), odd)
})

test.serial('awaiting, logging or converting a proxy makes no call', async (t) => {
  const { server, client } = await pair(t, TCP)
  const called = []
  const names = ['then', 'toJSON', 'toString', 'valueOf', 'inspect', 'constructor', 'real']
  serve(server, Object.fromEntries(names.map((name) => [name, () => void called.push(name)])))
  const api = remote(client)
  t.is(await api, api)
  t.deepEqual(
    [inspect(api), JSON.stringify({ api }), `${api}`],
    ['[net-queue remote]', '{"api":{}}', '[object Object]'],
  )
  const { real } = api
  await real()
  t.deepEqual([called, JSON.stringify(api)], [['real'], '{}'])
})

test.serial('bad arguments name their cause', async (t) => {
  const { server, client } = await pair(t, TCP)
  const f = () => {}
  serve(server, { f })
  for (const [attempt, message] of [
    [() => serve({}, { f }), /must be a communicator/],
    [() => serve(server, f), /an object of functions/],
    [() => serve(server, { g: 1 }), /at least one function/],
    [() => serve(server, { f }), /"f" is served already/],
    [() => serve(server, { g: f }, { concurrency: 0 }), /concurrency must be an integer from 1/],
    [() => serve(server, { ['g'.repeat(129)]: f }), /1 to 128 bytes/],
    [() => serve(server, Object.fromEntries(range(1024).map((index) => [index, f]))), /at most 1024 names/],
    [() => remote(client, { timeOut: 1 }), /unknown option timeOut/],
  ])
    t.throws(attempt, { message })
  for (const [options, message] of [
    [{ to: 'worker' }, /to must be one peer ID/],
    [{ to: [server.id] }, /to must be one peer ID/],
    [{ timeout: '5' }, /timeout must be a number/],
    [{ timeout: NaN }, /timeout must be from 1/],
    [{ attempts: 1.5 }, /attempts must be an integer/],
    [{ backoff: -1 }, /backoff must be from 0/],
    [{ signal: new AbortController() }, /must be an AbortSignal/],
    [7, /options must be an object/],
  ])
    await t.throwsAsync(remote(client).f(1, options), { message })
  await t.throwsAsync(call(client, ''), { instanceOf: TypeError })
  await failure(t, call(client, 'f', 1, { to: client.id }), 'PEER_GONE', 'not-run')
})

const reversed = {
  dump: (text) => Buffer.from(text).reverse(),
  load: (stream) => Buffer.from(stream.read()).reverse().toString(),
}
for (const [name, serializer, value, data] of [
  ['bytes()', bytes(), Uint8Array.of(1, 2), { list: [1] }],
  ['json()', json(), { a: [1] }, { list: [1] }],
  ['pickle()', pickle(), { a: [1] }, { list: [1] }],
  ['structured()', structured(), new Map([[1, 2n]]), { list: [1], big: 2n }],
  ["a serializer of one's own", reversed, 'text', { list: [1] }],
]) {
  test.serial(`with ${name}, values, nothing and errors all pass`, async (t) => {
    const { server, client } = await pair(t, TCP, { serializer })
    const thrown = Object.assign(new TypeError('no'), { code: 404, list: [1], big: 2n, socket: () => {} })
    serve(server, { echo: (input) => input, fail: () => Promise.reject(thrown), odd: () => Symbol('odd') })
    t.deepEqual([await call(client, 'echo', value), await call(client, 'echo')], [value, undefined])
    const { cause } = await failure(t, call(client, 'fail'), 'REMOTE', 'failed')
    t.like(cause, { name: 'TypeError', message: 'no', code: 404, ...data })
    await failure(t, call(client, 'odd'), 'REMOTE', 'failed', /has a result that cannot be sent/)
    await failure(t, call(client, 'echo', Symbol('odd')), 'ENCODE', 'not-run')
  })
}

test.serial('whatever is thrown arrives as an error, without a stack of the serving side', async (t) => {
  const { server, client } = await pair(t, TCP)
  const cyclic = Object.assign(new Error('outer'), { inner: [new Map([[1, new Error('inner')]])] })
  cyclic.self = cyclic
  const hostile = new Proxy(
    {},
    {
      get: () => {
        throw new Error('trap')
      },
    },
  )
  const values = [
    'text',
    undefined,
    cyclic,
    hostile,
    JSON.parse('{"message":"m","__proto__":{"polluted":1}}'),
    new Error('\0'.repeat(1e6)),
  ]
  serve(server, {
    fail(index) {
      throw values[index]
    },
  })
  const causes = []
  for (const index of values.keys())
    causes.push((await failure(t, call(client, 'fail', index), 'REMOTE', 'failed')).cause)
  t.deepEqual(
    causes.map(({ message }) => message),
    ['text', 'undefined', 'outer', 'what was thrown cannot be read', 'm', '\0'.repeat(8000)],
  )
  t.deepEqual(causes[2].inner[0].get(1), { name: 'Error', message: 'inner' })
  t.notRegex(inspect(causes, { depth: 20, showHidden: true }), /calls\.test/)
  t.true(causes.every((cause) => cause instanceof Error && cause.polluted === undefined))
})

test.serial('a value that one side refuses fails that call alone', async (t) => {
  const options = { serializer: structured({ restrict: [Uint8Array] }), connection: { messageSize: 2000 } }
  const { server, client } = await pair(t, TCP, options)
  let runs = 0
  serve(server, {
    make: (size) => (runs++, new Uint8Array(size)),
    fail: () => Promise.reject(new Error('x'.repeat(5000))),
  })
  await failure(t, call(client, 'make', new Uint8Array(3000)), 'TOO_LARGE', 'not-run')
  const { cause } = await failure(t, call(client, 'make', 3000, { attempts: 3 }), 'REMOTE', 'failed')
  t.deepEqual([cause.code, runs], ['TOO_LARGE', 1])
  await failure(t, call(client, 'fail'), 'REMOTE', 'failed', /x{200}$/)

  const mixed = await pair(t, TCP, { serializer: json() }, { serializer: bytes() })
  serve(mixed.server, { f: () => {} })
  serve(mixed.client, { g: () => Uint8Array.of(1) })
  await failure(t, call(mixed.client, 'f', Uint8Array.of(1)), 'DECODE', 'not-run', /cannot decode the input of "f"/)
  await failure(t, call(mixed.server, 'g'), 'DECODE', 'failed', /the result of "g"/)
})

test.serial('large arrays are sent in place, and arrive aligned and uncopied', async (t) => {
  const { server, client } = await pair(t, TCP)
  const weights = new Float64Array(pattern(8_000_000).buffer)
  serve(server, { check: (input) => ({ intact: same(input.weights, weights), weights: input.weights }) })
  const result = await call(client, 'check', { weights })
  t.true(result.intact && same(result.weights, weights))
  // A copy would have a buffer of exactly its size; this one lies behind its headers.
  t.true(result.weights.byteOffset > 0 && result.weights.byteOffset % 8 === 0)
  t.true(client.stats()[server.id].bytesCopied + server.stats()[client.id].bytesCopied < 2_000_000)
})

test.serial('a timeout says whether the call may have run, and one that had not never does', async (t) => {
  const { server, client } = await pair(t, TCP)
  const [started, reasons] = [[], []]
  const finish = gate()
  const work = async (input, { signal }) =>
    started.push(input) && input === 'slow' && reasons.push(await aborted(signal)) && finish
  await failure(t, call(client, 'work', 'nobody', { timeout: 20 }), 'NO_HANDLER', 'not-run')
  serve(server, { work }, { concurrency: 1 })
  await call(client, 'work', 'quick')
  const expire = timeouts(t)
  const slow = call(client, 'work', 'slow', { timeout: LONG })
  await until(() => started.includes('slow'))
  expire()
  await failure(t, slow, 'TIMEOUT', 'unknown')
  await failure(t, call(client, 'work', 'behind', { timeout: 20 }), 'TIMEOUT', 'not-run')
  finish.open()
  await call(client, 'work', 'quick')
  const unsent = call(client, 'work', 'unsent', { timeout: 20 })
  client.disconnect()
  await Promise.all(
    [unsent, call(client, 'work', 'unlinked', { timeout: 20 })].map((each) => failure(t, each, 'TIMEOUT', 'not-run')),
  )
  client.reconnect()
  await call(client, 'work', 'last')
  t.deepEqual([started, reasons.length], [['quick', 'slow', 'quick', 'last'], 1])
})

test.serial('a call that was lost on a dead link does not run when it is sent again after its end', async (t) => {
  const place = await site(t, TCP)
  const server = await place.server()
  const proxy = await place.proxy()
  const client = place.client({ port: proxy.port })
  const started = []
  serve(server, { work: (input) => void started.push(input) })
  await call(client, 'work', 'first')
  proxy.blackHole()
  const controller = new AbortController()
  const stopped = track(call(client, 'work', 'aborted', { signal: controller.signal }))
  await failure(t, call(client, 'work', 'late', { timeout: 50 }), 'TIMEOUT', 'unknown')
  controller.abort()
  proxy.cut()
  await call(client, 'work', 'last')
  t.deepEqual([started, stopped.error.name], [['first', 'last'], 'AbortError'])
})

test.serial('attempts repeat a handler that throws, with the pauses that backoff gives', async (t) => {
  const { server, client } = await pair(t, TCP)
  const times = []
  serve(server, {
    flaky: (needed) =>
      times.push(performance.now()) < needed ? Promise.reject(new Error(`try ${times.length}`)) : 'done',
  })
  t.is(await call(client, 'flaky', 3, { attempts: 3, backoff: 20 }), 'done')
  t.true(times[1] - times[0] > 15 && times[2] - times[1] > 35)
  const asked = []
  await failure(
    t,
    call(client, 'flaky', 99, { attempts: 3, backoff: (count) => asked.push(count) }),
    'REMOTE',
    'failed',
    /try 6/,
  )
  t.deepEqual(asked, [1, 2])
  const expire = timeouts(t)
  const late = call(client, 'flaky', 99, { attempts: 2, timeout: LONG, backoff: () => (setImmediate(expire), 60_000) })
  t.is((await failure(t, late, 'TIMEOUT', 'failed')).cause.code, 'REMOTE')
  await t.throwsAsync(call(client, 'flaky', 99, { attempts: 2, backoff: () => 'soon' }), {
    message: /result of backoff/,
  })
})

test.serial('calls go to the least busy worker, and leave one without a link after session.failover', async (t) => {
  const place = await site(t, TCP)
  const server = await place.server({ session: { failover: 30 } })
  const finish = gate()
  const workers = range(3).map(() => {
    const worker = { queue: place.client(), jobs: [] }
    serve(worker.queue, {
      work: (job) => job !== undefined && (worker.jobs.push(job), finish.then(() => worker.queue.id)),
    })
    return worker
  })
  await Promise.all(
    workers.map(({ queue }) => queue.ready.then(() => call(server, 'work', undefined, { to: queue.id }))),
  )
  const results = range(6).map((job) => call(server, 'work', job, { attempts: job < 3 ? 2 : 1, backoff: 0 }))
  const total = () => workers.flatMap(({ jobs }) => jobs).length
  await until(() => total() === 6)
  t.deepEqual(
    workers.map(({ jobs }) => jobs.length),
    [2, 2, 2],
  )
  const [{ queue, jobs }] = workers
  queue.disconnect()
  await until(() => total() === 7)
  finish.open()
  t.not(await results[jobs[0]], queue.id)
  queue.reconnect()
  t.is(await results[jobs[1]], queue.id)
})

test.serial('callers share the slots of a service, and none is left waiting', async (t) => {
  const place = await site(t, TCP)
  const server = await place.server()
  let [running, most] = [0, 0]
  const order = []
  const work = async (input, { peer }) => {
    most = Math.max(most, ++running)
    order.push(peer)
    await turn()
    running--
    return input
  }
  serve(server, { work }, { concurrency: 3 })
  const clients = range(5).map(() => place.client())
  await Promise.all(clients.map((client) => call(client, 'work')))
  order.length = 0
  const results = await Promise.all(
    clients.map((client) => Promise.all(range(200).map((index) => call(client, 'work', index)))),
  )
  t.deepEqual([results, most, order.length], [clients.map(() => range(200)), 3, 1000])
  t.is(new Set(order.slice(0, 200)).size, 5)
})

test.serial("a call that waits for another caller's slot is known not to have run", async (t) => {
  const { server, client, place } = await pair(t, TCP)
  const [finish, started] = [gate(), []]
  serve(server, { work: (input) => started.push(input) && finish }, { concurrency: 1 })
  const first = call(client, 'work', 'first')
  await until(() => started.length === 1)
  const other = place.client()
  const roundTrip = () => t.throwsAsync(call(other, 'missing', 0, { to: server.id }), { code: 'NO_HANDLER' })
  await other.ready.then(roundTrip)
  const expire = timeouts(t)
  const second = call(other, 'work', 'second', { timeout: LONG })
  await until(() => other.stats()[server.id].unacknowledged === 0)
  await roundTrip()
  expire()
  await failure(t, second, 'TIMEOUT', 'not-run')
  finish.open()
  await Promise.all([first, call(other, 'work', 'third')])
  t.deepEqual(started, ['first', 'third'])
})

test.serial('workers that close under load fail no job, and repeat none', async (t) => {
  const place = await site(t, TCP)
  const server = await place.server()
  const done = []
  const hire = () => {
    const queue = place.client()
    return { queue, service: serve(queue, { work: async (job) => (await turn(), done.push(job)) }, { concurrency: 8 }) }
  }
  let jobs = 0
  let busy = true
  const loops = range(20).map(async () => {
    while (busy) await call(server, 'work', jobs++)
  })
  let worker = hire()
  for (const round of range(6)) {
    await until(() => done.length > 100 * (round + 1))
    const { queue, service } = worker
    worker = hire()
    await service.close()
    await queue.close()
  }
  busy = false
  await Promise.all(loops)
  t.deepEqual(
    done.sort((a, b) => a - b),
    range(jobs),
  )
})

test.serial('a call that arrives after its server has begun to close is known not to have run', async (t) => {
  const { server, client } = await pair(t, TCP)
  const signals = []
  serve(server, { work: (_, { signal }) => signals.push(signal) && gate() })
  const running = call(client, 'work')
  await until(() => signals.length === 1)
  const crossing = call(client, 'work')
  const closed = server.close()
  await Promise.all([failure(t, running, 'CLOSED', 'unknown'), failure(t, crossing, 'CLOSED', 'not-run')])
  await failure(t, call(client, 'work'), 'CLOSED', 'not-run')
  await Promise.all([client.close(), closed])
  t.deepEqual(
    signals.map((signal) => signal.aborted),
    [true],
  )
})

test.serial('handlers can call back, also during a drain', async (t) => {
  const { server, client } = await pair(t, TCP)
  const [started, draining] = [gate(), once(client, 'draining')]
  serve(server, { inner: (n) => n + 1 })
  serve(client, { outer: async (n) => (started.open(), await draining, 2 * (await call(client, 'inner', n))) })
  const result = call(server, 'outer', 1)
  await started
  const drained = server.drain()
  t.is(await result, 4)
  await drained
})

test.serial('results far past sendBytes wait for their caller, and inputs for their share of totalBytes', async (t) => {
  const { server, client } = await pair(t, TCP, { connection: { sendBytes: 100_000, totalBytes: 8_000_000 } })
  const block = pattern(300_000)
  let [running, most] = [0, 0]
  const work = async () => ((most = Math.max(most, ++running)), await sleep(1), running--, block)
  serve(server, { work })
  const results = await Promise.all(range(60).map(() => call(client, 'work', block)))
  t.true(results.every((result) => same(result, block)))
  t.true(most <= 4, `${most} inputs were held`)
})

test.serial('a fatal error fails the calls, with its own code', async (t) => {
  const place = await site(t, TCP)
  await place.server({ authenticate: () => false })
  const client = place.client()
  await Promise.all([failure(t, call(client, 'work'), 'UNAUTHORIZED', 'not-run'), t.throwsAsync(client.ready)])
  t.is(client.eventNames().length, 1)
})
