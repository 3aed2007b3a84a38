import { once } from 'node:events'
import test from 'ava'
import { bytes, json, structured } from '../../ts/index.ts'
import { publish, subscribe } from '../../ts/patterns/index.ts'
import { Matcher } from '../../ts/patterns/topics/matcher.ts'
import { pair, site } from '../conformance/rig.ts'
import { Random } from '../support/random.ts'
import { pattern, range, until } from '../support/waiting.ts'
import { losses, take, TCP } from './support.ts'

test('patterns match as the same regular expressions do', (t) => {
  const random = new Random(3)
  const words = (choices) => range(1 + random.int(4)).map(() => random.pick(choices))
  const matcher = new Matcher((items) => items.sort())
  const live = new Map()
  for (const _ of range(2000)) {
    const text = [...words(['a', 'b', 'ab', '*']), ...(random.int(3) ? [] : ['>'])].slice(random.int(2) - 5).join('.')
    if (!live.has(text)) live.set(text, matcher.add(text, text))
    else live.delete((live.get(text)(), text))
    const topic = words(['a', 'b', 'ab']).join('.')
    const expression = (each) =>
      new RegExp(`^${each.replaceAll('.', '\\.').replaceAll('*', '[^.]+').replace('>', '.+')}$`)
    t.deepEqual(matcher.match(topic), [...live.keys()].filter((each) => expression(each).test(topic)).sort())
  }
})

test.serial('topics are text, and bad ones are refused', async (t) => {
  const { server, client } = await pair(t, TCP)
  const odd = ['__proto__', 'constructor.then', 'a+b.$[', 'a*.>b', 'día 1.#/😀', 'x'.repeat(256)]
  const subscriptions = odd.map((topic) => subscribe(client, topic))
  await subscriptions.at(-1).ready
  t.deepEqual(
    [...odd, 'aab.$[', 'ab.>b'].map((topic) => publish(server, topic, topic)),
    [1, 1, 1, 1, 1, 1, 0, 0],
  )
  for (const [index, topic] of odd.entries()) t.like(await take(subscriptions[index], 1), [{ topic, data: topic }])
  for (const topic of ['', 'a..b', '.a', 'a.*', '>', 'a\n', '\ud800', 'é'.repeat(129), 7, undefined])
    t.throws(() => publish(server, topic), { instanceOf: TypeError, message: /^a topic m/ })
  t.throws(() => subscribe(client, 'a.>.b'), { message: /> only as its last word/ })
  t.throws(() => subscribe(client, 'a', { overflow: 'wait' }), { message: /'drop-oldest' or 'drop-newest'/ })
  t.throws(() => subscribe(client, 'a', { queueSize: 1 }), { message: /unknown option queueSize/ })
  t.throws(() => range(4096).map(() => subscribe(client, 'a')), { message: /at most 4096 subscriptions/ })
})

test.serial('a publication is serialized once, goes to subscribers only, and is not relayed', async (t) => {
  const place = await site(t, TCP)
  const inner = structured()
  let dumps = 0
  const server = await place.server({ serializer: { ...inner, dump: (value) => (dumps++, inner.dump(value)) } })
  const [idle, ...clients] = range(4).map(() => place.client())
  const subscriptions = clients.map((client) => subscribe(client, 'news'))
  await Promise.all([idle.ready, ...subscriptions.map(({ ready }) => ready)])
  t.deepEqual(
    [publish(clients[0], 'news', 0), publish(server, 'other', 0), publish(server, 'news', pattern(50_000)), dumps],
    [0, 0, 3, 1],
  )
  for (const subscription of subscriptions) t.like(await take(subscription, 1), [{ peer: server.id }])
  t.true(idle.stats()[server.id].bytesIn < 5000)
  t.throws(() => publish(server, 'news', () => {}), { code: 'ENCODE' })
})

for (const overflow of ['drop-oldest', 'drop-newest']) {
  test.serial(
    `${overflow}: a subscriber without a link costs its publisher little, and nobody else anything`,
    async (t) => {
      const { server, client, place } = await pair(t, TCP)
      const lost = [losses(server), losses(client)]
      const [away, present] = [
        subscribe(client, 'tick', { queueBytes: 2_000_000, overflow }),
        subscribe(place.client(), 'tick'),
      ]
      await Promise.all([away.ready, present.ready])
      client.disconnect()
      await once(server, 'disconnect')
      const padding = 'x'.repeat(1000)
      for (const round of range(20)) {
        for (const index of range(1000)) publish(server, 'tick', [1000 * round + index, padding])
        t.is((await take(present, 1000)).at(-1).data[0], 1000 * round + 999)
      }
      // The last round counts too, until the subscriber that is present has acknowledged it.
      await until(() => server.totals().outgoingBytes < 4_000_000)
      client.reconnect()
      const { count } = lost[0]
      const numbers = (await take(away, 20_000 - count)).map(({ data }) => data[0])
      t.deepEqual(numbers, overflow === 'drop-oldest' ? range(20_000).slice(count) : range(20_000 - count))
      await until(() => lost[1].count === count)
      t.true(lost[0].events.every(({ peer }) => peer === client.id))
    },
  )
}

test.serial('a reader that keeps up loses nothing to a small limit; drop-newest keeps the first', async (t) => {
  const { server, client } = await pair(t, TCP)
  const [prompt, first] = [
    subscribe(client, 'tick', { queueBytes: 1 }),
    subscribe(client, 'tick', { queueBytes: 200, overflow: 'drop-newest' }),
  ]
  const lost = losses(client)
  await first.ready
  const reading = take(prompt, 1000)
  for (const index of range(1000)) publish(server, 'tick', index)
  t.deepEqual(
    (await reading).map(({ data }) => data),
    range(1000),
  )
  await until(() => lost.count === 998)
  t.like(await take(first, 2), [{ data: 0 }, { data: 1 }])
})

test.serial('what is too long or undecodable for one subscriber is reported, and the rest goes on', async (t) => {
  const { server, client } = await pair(
    t,
    TCP,
    { serializer: bytes() },
    { serializer: json(), connection: { messageSize: 1000 } },
  )
  const subscription = subscribe(client, 'a')
  await subscription.ready
  const events = [once(server, 'lost'), once(client, 'lost'), once(client, 'warning')]
  for (const text of ['1'.repeat(2000), '{', '7']) publish(server, 'a', Buffer.from(text))
  t.like(await take(subscription, 1), [{ data: 7 }])
  t.like(await Promise.all(events), [[{ error: { code: 'TOO_LARGE' } }], [{ count: 1 }], [{ code: 'DECODE' }]])
})

test.serial('a break, an abort, a close and a fatal error each end the loop in their way', async (t) => {
  const { server, client, place } = await pair(t, TCP)
  const controller = new AbortController()
  const [broken, stopped, open] = [
    subscribe(client, 'a'),
    subscribe(client, 'b', { signal: controller.signal }),
    subscribe(client, 'c'),
  ]
  await open.ready
  publish(server, 'a')
  for await (const _ of broken) break
  const waiting = stopped.next()
  controller.abort(new Error('enough'))
  await t.throwsAsync(waiting, { message: 'enough' })
  await until(() => publish(server, 'a') + publish(server, 'b') === 0)
  const last = open.next()
  await client.close()
  t.deepEqual([(await last).done, (await subscribe(client, 'd').next()).done], [true, true])
  t.throws(() => publish(client, 'a'), { code: 'CLOSED' })

  const evicted = place.client().on('leave', () => {})
  const subscription = subscribe(evicted, 'a')
  await subscription.ready
  server.evict(evicted.id)
  await t.throwsAsync(subscription.next(), { code: 'EVICTED' })
})
