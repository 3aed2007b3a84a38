// The quick path of `get` among everything else that moves the front of the queue.
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { range } from '../support/waiting.ts'
import { batch, hello } from '../wire/frames.ts'
import { playedLink } from '../wire/played-link.ts'

const numbers = (...values: number[]) => batch(...values.map((value) => Uint8Array.of(value)))

async function gets(server, count: number): Promise<number[]> {
  return (await Promise.all(range(count).map(() => server.get()))).map(({ data }) => data[0] ?? data)
}

test('gets, getMany and tryGet take turns within one batch', async (t) => {
  const { server, receive } = playedLink(t, {}, { serializer: bytes() })
  receive(hello(), numbers(0, 1, 2, 3, 4, 5, 6), numbers(7, 8, 9))
  t.deepEqual(await gets(server, 2), [0, 1])
  t.is(server.tryGet().data[0], 2)
  t.deepEqual(await gets(server, 1), [3])
  t.is((await server.getMany({ max: 4 })).at(-1).data[0], 7)
  t.deepEqual(await gets(server, 2), [8, 9])
  t.like(Object.values(server.stats())[0], { unread: 0, unreadBytes: 0 })
})

test('a batch that was dropped as the oldest is not read on', async (t) => {
  const options = { serializer: bytes(), connection: { queueSize: 4, overflow: 'drop-oldest' } }
  const { server, receive } = playedLink(t, {}, options)
  server.on('lost', () => {})
  receive(hello(), numbers(0, 1, 2, 3))
  t.deepEqual(await gets(server, 1), [0])
  receive(numbers(4, 5, 6, 7))
  t.deepEqual(await gets(server, 4), [4, 5, 6, 7])
})

test('a get from inside a serializer leaves the rest of the queue in order', async (t) => {
  let inner
  const load = (stream) => {
    const [value] = stream.read()
    if (value === 0) inner = server.get()
    return value
  }
  const { server, receive } = playedLink(t, {}, { serializer: { dump: (value) => value, load } })
  receive(hello(), numbers(0, 1, 2), numbers(3, 4, 5, 6))
  await server.getMany({ max: 1 })
  t.is((await inner).data, 1)
  t.deepEqual(await gets(server, 5), [2, 3, 4, 5, 6])
})
