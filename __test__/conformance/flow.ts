import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { pattern, range, record, track, until } from '../support/waiting.ts'
import { pair, read, type Rig } from './rig.ts'

export function flow(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('a put resolves exactly when its message is in the receive queue', async (t) => {
    const { server, client } = await pair(t, rig, { connection: { queueSize: 3 } })
    const puts = range(6).map((index) => client.put(index))
    const states = puts.map(track)
    await puts[2]
    await server.put('a round trip later')
    t.deepEqual(
      states.map(({ state }) => state === 'resolved'),
      [true, true, true, false, false, false],
    )
    t.is((await server.get()).data, 0)
    await puts[3]
    t.is(states[4].state, 'pending')
    t.deepEqual(await read(server, 5), [1, 2, 3, 4, 5])
  })

  it('empty messages count against queueBytes, and one larger message still passes', async (t) => {
    const { server, client } = await pair(t, rig, { serializer: bytes(), connection: { queueBytes: 640 } })
    for (const _ of range(1000)) client.post(new Uint8Array(0))
    const large = client.put(pattern(300_000))
    await until(() => client.stats()[server.id].sent === 10)
    await server.put(pattern(1))
    t.like(server.stats()[client.id], { unread: 10, unreadBytes: 640 })
    await read(server, 1000)
    await large
    t.is((await server.get()).data.length, 300_000)
  })

  for (const [overflow, kept] of [
    ['drop-oldest', [7, 8, 9]],
    ['drop-newest', [0, 1, 2]],
  ]) {
    for (const size of [10, 100_000]) {
      it(`overflow '${overflow}' reports each dropped message of ${size} bytes`, async (t) => {
        const { server, client } = await pair(t, rig, { connection: { queueSize: 3, overflow } })
        const lost = record(server, 'lost')
        await Promise.all(range(10).map((index) => client.put([index, pattern(size)])))
        t.deepEqual(
          (await server.getMany()).map(({ data }) => data[0]),
          kept,
        )
        t.is(
          lost.reduce((sum, [, { count }]) => sum + count, 0),
          7,
        )
        t.true(lost.every(([, { peer, error }]) => peer === client.id && error.code === 'QUEUE_FULL'))
      })
    }
  }

  it('past sendBytes a message fails, and an empty queue takes any', async (t) => {
    const { server, client } = await pair(
      t,
      rig,
      { connection: { queueSize: 1 } },
      { connection: { sendBytes: 10_000 } },
    )
    await client.put(pattern(50_000))
    const held = client.put(pattern(3000))
    await t.throwsAsync(client.put(pattern(8000)), { code: 'QUEUE_FULL', message: /sendBytes/ })
    const room = track(client.writable())
    await server.put('a round trip later')
    t.is(room.state, 'pending')
    t.deepEqual(
      (await read(server, 2)).map(({ length }) => length),
      [50_000, 3000],
    )
    await held
  })

  it('a reader that stops holds back its own sender loop and no other', async (t) => {
    const { server, client: slow, place } = await pair(t, rig, { connection: { queueBytes: 1 << 20 } })
    const fast = place.client()
    await fast.ready
    const count = 1000
    const feed = async ({ id }) => {
      for (const index of range(count)) if (!server.post([index, pattern(8000)], { to: id })) await server.writable()
    }
    const stalled = feed(slow)
    const state = track(stalled)
    const [received] = await Promise.all([read(fast, count), feed(fast)])
    t.deepEqual(
      received.map(([index]) => index),
      range(count),
    )
    t.is(state.state, 'pending')
    t.true(slow.stats()[server.id].unreadBytes <= 1 << 20)
    t.true(server.stats()[slow.id].unacknowledgedBytes <= 2.1 * (1 << 20))
    t.deepEqual(
      (await read(slow, count)).map(([index]) => index),
      range(count),
    )
    await stalled
  })

  it('a signal withdraws a put that has not started to leave, and no other', async (t) => {
    const { server, client } = await pair(t, rig, { connection: { queueSize: 1 } })
    const [late, early] = [new AbortController(), new AbortController()]
    const sent = client.put('sent', { signal: late.signal })
    const withdrawn = [
      client.put('short', { signal: early.signal }),
      client.put(pattern(500_000), { signal: early.signal }),
    ]
    client.post('last')
    const flushed = client.flush()
    await until(() => server.stats()[client.id].unread === 1)
    late.abort()
    const reason = new Error('changed my mind')
    early.abort(reason)
    for (const put of [...withdrawn, client.put('never', { signal: early.signal })])
      await t.throwsAsync(put, { is: reason })
    t.deepEqual(await read(server, 2), ['sent', 'last'])
    await Promise.all([sent, flushed])
  })

  it('an aborted get consumes nothing', async (t) => {
    const { server, client } = await pair(t, rig)
    const controller = new AbortController()
    const { signal } = controller
    const [aborted, many, next] = [server.get({ signal }), server.getMany({ signal }), server.get()]
    const reason = new Error('no longer wanted')
    controller.abort(reason)
    await Promise.all([aborted, many].map((call) => t.throwsAsync(call, { is: reason })))
    await Promise.all([client.put(1), client.put(2)])
    await t.throwsAsync(server.get({ signal }), { is: reason })
    t.deepEqual([(await next).data, server.tryGet().data], [1, 2])
  })

  it('loops of calls that are always ready let timers run', async (t) => {
    const { server, client } = await pair(t, rig)
    for (const index of range(2000)) client.post(index)
    await client.flush()
    const busy = () => {
      for (const end = performance.now() + 0.1; performance.now() < end;);
    }
    const calls = [() => server.get(), () => client.writable(), () => client.flush(), () => server.put(0, { to: [] })]
    for (const call of calls) {
      let fired = false
      let rounds = 0
      setTimeout(() => (fired = true))
      for (; !fired && rounds < 1000; rounds++, busy()) await call()
      t.true(rounds < 1000, String(call))
    }
  })
}
