// A promise tells the truth about what happened to its messages.
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { pair, read, tcpRig } from '../conformance/rig.ts'
import { pattern, range, track, until } from '../support/waiting.ts'

const rig = tcpRig('native')

test('a post that is lost while an earlier flush waits fails the next flush too', async (t) => {
  const { server, client } = await pair(t, rig, { session: { expiry: 30 } }, {})
  client.disconnect()
  server.post('before')
  const first = server.flush()
  server.post('during')
  await t.throwsAsync(first, { code: 'SESSION_LOST' })
  await t.throwsAsync(server.flush(), { code: 'SESSION_LOST' })
  await server.flush()
})

test('a flush that was aborted leaves the loss to the next', async (t) => {
  const { server, client } = await pair(t, rig, { session: { expiry: 30 } }, {})
  const controller = new AbortController()
  client.disconnect()
  server.post('lost')
  const aborted = server.flush({ signal: controller.signal })
  controller.abort(new Error('enough'))
  await t.throwsAsync(aborted, { message: 'enough' })
  await once(server, 'leave')
  await t.throwsAsync(server.flush(), { code: 'SESSION_LOST' })
})

test('a signal ends the wait of flush and writable, and leaves the messages queued', async (t) => {
  const { server, client } = await pair(t, rig)
  client.disconnect()
  let count = 1
  while (client.post(pattern(10_000))) count++
  const signal = AbortSignal.timeout(5)
  await Promise.all(
    [client.flush({ signal }), client.writable({ signal })].map((call) => t.throwsAsync(call, { any: true })),
  )
  await t.throwsAsync(client.flush({ sginal: signal }), { name: 'TypeError', message: /unknown option sginal/ })
  client.reconnect()
  t.is((await read(server, count)).length, count)
})

for (const size of [5, 200_000]) {
  test(`a broadcast of ${size} bytes that is withdrawn from some peers says who has it`, async (t) => {
    const { server, client: present, place } = await pair(t, rig)
    const absent = place.client()
    await absent.ready
    absent.disconnect()
    await once(server, 'disconnect')
    const controller = new AbortController()
    const put = server.put(pattern(size), { signal: controller.signal })
    await present.get()
    controller.abort()
    t.like(await t.throwsAsync(put), { name: 'AbortError', sent: [present.id], withdrawn: [absent.id] })
    absent.reconnect()
    await server.put('next')
    t.is((await absent.get()).data, 'next')
  })
}

test('a stream over the queue that is destroyed while it waits takes nothing', async (t) => {
  const { server, client } = await pair(t, rig)
  const stream = Readable.from(server).resume()
  await turn()
  await once(stream.destroy(), 'close')
  await client.put('kept')
  t.is(server.tryGet().data, 'kept')
})

test('a serializer that reads from its own queue strands nothing', async (t) => {
  const seen = []
  const load = (stream) => {
    const [value] = stream.read()
    seen.push(value)
    if (value % 3 === 0) server.tryGet()
    return value
  }
  const { server, client } = await pair(t, rig, { serializer: { dump: (value) => Uint8Array.of(value), load } })
  await Promise.all(range(10).map((value) => client.put(value)))
  while (seen.length < 10) await server.getMany({ max: 1 })
  t.deepEqual(seen, range(10))
  t.like(server.stats()[client.id], { unread: 0, unreadBytes: 0 })
})

test('a serializer that sends on its own queue damages neither message', async (t) => {
  const { server, client } = await pair(t, rig)
  await client.put({
    get outer() {
      client.post('inner')
      return 'outer'
    },
  })
  t.deepEqual(await read(server, 2), ['inner', { outer: 'outer' }])
})

test('a put whose memory is taken away before it has left fails, and the next arrives', async (t) => {
  const { server, client } = await pair(t, rig, { serializer: bytes() })
  client.disconnect()
  const data = pattern(300_000)
  const put = track(client.put(data))
  // A byte stream detaches even a buffer that is marked untransferable.
  void new ReadableStream({ type: 'bytes', start: (controller) => void attempt(() => controller.enqueue(data)) })
  client.reconnect()
  await client.put(pattern(1))
  await until(() => put.state !== 'pending')
  const lengths = (await server.getMany()).map((message) => message.data.length)
  t.deepEqual([put.error?.code, lengths], data.length === 0 ? ['ENCODE', [1]] : [undefined, [300_000, 1]])
})

function attempt(action: () => void): void {
  try {
    action()
  } catch {
    // Some Node versions refuse, and then the message must arrive whole.
  }
}
