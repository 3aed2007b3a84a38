// What calls do on every backend.
import test from 'ava'
import { call, remote, serve } from '../../ts/patterns/index.ts'
import { pair, type Rig, site } from '../conformance/rig.ts'
import { Random } from '../support/random.ts'
import { pattern, range, same, track, until } from '../support/waiting.ts'
import { aborted, ALWAYS, bothWays, gate, successor } from './support.ts'

export function calls(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  bothWays(rig, 'calls return results, errors and large arrays', async (t, near, far) => {
    serve(far, {
      echo: (input) => input,
      who: async (_, { peer }) => peer,
      fail() {
        throw Object.assign(new RangeError('too wide'), { code: 'WIDE', width: 7n })
      },
    })
    const api = remote(near)
    t.deepEqual(
      await Promise.all(range(3000).map((index) => api.echo({ index }))),
      range(3000).map((index) => ({ index })),
    )
    t.deepEqual([await api.who(), await api.echo(), await api.echo(null)], [near.id, undefined, null])
    const weights = new Float64Array(pattern(3_000_000).buffer)
    t.true(same((await api.echo({ weights })).weights, weights))
    const error = await t.throwsAsync(api.fail(), { code: 'REMOTE', message: /"fail" at .* failed: too wide/ })
    t.like(error, { outcome: 'failed', peer: far.id })
    t.like(error.cause, {
      name: 'RangeError',
      message: 'too wide',
      code: 'WIDE',
      width: 7n,
      stack: 'RangeError: too wide',
    })
  })

  bothWays(rig, 'with `to`, a missing name fails at once and a new one is found', async (t, near, far) => {
    const options = { to: far.id, timeout: Infinity }
    t.is((await t.throwsAsync(call(near, 'late', 1, options), { code: 'NO_HANDLER' })).outcome, 'not-run')
    const service = serve(far, { late: (input) => input + 1 })
    t.is(await call(near, 'late', 1, options), 2)
    await service.close()
    t.is((await t.throwsAsync(call(near, 'late', 1, options), { code: 'NO_HANDLER' })).outcome, 'not-run')
  })

  bothWays(rig, 'an abort stops a running call and withdraws a waiting one', async (t, near, far) => {
    const [started, stopped] = [[], []]
    const work = async (input, { signal }) =>
      started.push(input) && input === 'first' && stopped.push(await aborted(signal))
    serve(far, { work }, { concurrency: 1 })
    const controller = new AbortController()
    const doomed = ['first', 'second'].map((input) => call(near, 'work', input, { signal: controller.signal }))
    const last = call(near, 'work', 'third')
    await until(() => started.length === 1)
    controller.abort(new Error('enough'))
    await Promise.all(doomed.map((promise) => t.throwsAsync(promise, { message: 'enough' })))
    await last
    t.deepEqual([started, stopped.map(({ name }) => name)], [['first', 'third'], ['AbortError']])
  })

  it('calls in both directions run once each through cuts', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const proxy = await place.proxy()
    const random = new Random(5)
    proxy.allowance = () => (proxy.cuts < 8 ? 2000 + random.int(60_000) : Infinity)
    const client = place.client({ port: proxy.port })
    const runs = [server, client].map((queue) => {
      const seen = []
      serve(queue, { note: async ({ index }) => seen.push(index) && index }, { concurrency: 200 })
      return seen
    })
    const send = (queue) =>
      Promise.all(range(3000).map((index) => call(queue, 'note', { index, padding: 'x'.repeat(50) })))
    t.deepEqual(await Promise.all([send(server), send(client)]), [range(3000), range(3000)])
    t.deepEqual([proxy.cuts, ...runs.map((seen) => seen.sort((a, b) => a - b))], [8, range(3000), range(3000)])
  })

  it('a takeover fails the running call as unknown, and gives the waiting one to the new process', async (t) => {
    const { server, client, place } = await pair(t, rig)
    const started = gate()
    serve(client, { work: () => (started.open(), gate()) }, { concurrency: 1 })
    const [running, retried] = [track(call(server, 'work', 1)), call(server, 'work', 2, { to: client.id })]
    await started
    client.destroy()
    serve(place.client({ id: client.id }), { work: (input) => `new ${input}` })
    t.is(await retried, 'new 2')
    t.like(running.error, { code: 'SESSION_LOST', outcome: 'unknown', peer: client.id })
  })

  it("a result for a process that has been replaced does not answer its successor's call", async (t) => {
    const { server, client, place } = await pair(t, rig)
    const gates = { old: gate(), new: gate() }
    const signals = []
    serve(server, { work: (name, { signal }) => (signals.push(signal), gates[name].then(() => name)) })
    void call(client, 'work', 'old')
    await until(() => signals.length === 1)
    client.destroy()
    const result = call(place.client({ id: client.id }), 'work', 'new')
    await until(() => signals.length === 2)
    gates.old.open()
    setImmediate(gates.new.open)
    t.deepEqual([await result, signals[0].reason.code, signals[1].aborted], ['new', 'SESSION_LOST', false])
  })

  it('a restarted server gets the calls that have attempts left', async (t) => {
    const { server, client, place } = await pair(t, rig, {}, ALWAYS)
    let running = 0
    serve(server, { work: () => (running++, gate()) })
    const [once, twice] = [track(call(client, 'work', 1)), call(client, 'work', 2, { attempts: 2, backoff: 0 })]
    await until(() => running === 2)
    server.destroy()
    serve(await successor(place), { work: (input) => input })
    t.is(await twice, 2)
    t.like(once.error, { code: 'SESSION_LOST', outcome: 'unknown' })
  })

  it('a drain lets running calls finish, and the successor gets the rest', async (t) => {
    const { server, client, place } = await pair(t, rig, {}, ALWAYS)
    const [started, finish] = [gate(), gate()]
    serve(server, { work: () => (started.open(), finish.then(() => 'old')) }, { concurrency: 1 })
    const [first, ...rest] = range(3).map(() => call(client, 'work'))
    await started
    const drained = server.drain()
    serve(await place.server(), { work: () => 'new' })
    t.deepEqual(await Promise.all(rest), ['new', 'new'])
    finish.open()
    t.deepEqual(await Promise.all([first, drained]), ['old', undefined])
  })
}
