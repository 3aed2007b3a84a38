// What topics do on every backend.
import test from 'ava'
import { publish, subscribe } from '../../ts/patterns/index.ts'
import { pair, type Rig, site } from '../conformance/rig.ts'
import { pattern, range, same, until } from '../support/waiting.ts'
import { ALWAYS, bothWays, losses, successor, take } from './support.ts'

export function topics(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  bothWays(rig, 'a publication reaches each subscription that matches, and no other', async (t, near, far) => {
    const [one, rest] = [subscribe(far, 'orders.*.new'), subscribe(far, 'orders.>')]
    await Promise.all([one.ready, rest.ready])
    const large = pattern(1_000_000)
    const sent = { orders: 0, 'orders.eu': 1, 'orders.eu.new': 2, 'stock.eu.new': 3, 'orders.us.new': large }
    t.deepEqual(
      Object.entries(sent).map(([topic, data]) => publish(near, topic, data)),
      [0, 1, 1, 0, 1],
    )
    const [few, more] = [await take(one, 2), await take(rest, 3)]
    t.deepEqual(few[0], { peer: near.id, topic: 'orders.eu.new', data: 2 })
    t.deepEqual(
      more.map(({ topic }) => topic),
      ['orders.eu', 'orders.eu.new', 'orders.us.new'],
    )
    t.true(same(few[1].data, large) && same(more[2].data, large))
    await rest.close()
    t.deepEqual(
      [publish(near, 'orders.eu'), publish(near, 'orders.eu.new'), await rest.next()],
      [0, 1, { done: true, value: undefined }],
    )
  })

  bothWays(rig, 'a subscription that is not read loses its oldest, and both sides count them', async (t, near, far) => {
    const lost = [losses(near), losses(far)]
    const [slow, quick] = [subscribe(far, 'tick', { queueBytes: 1000 }), subscribe(far, 'tick')]
    await quick.ready
    for (const index of range(500)) publish(near, 'tick', 1000 + index)
    t.is((await take(quick, 500)).at(-1).data, 1499)
    // Each costs 72 bytes, so 13 are kept.
    await until(() => lost.every(({ count }) => count === 487))
    const kept = await take(slow, 500 - lost[1].count)
    t.deepEqual(
      kept.map(({ data }) => data),
      range(500)
        .slice(lost[1].count)
        .map((index) => 1000 + index),
    )
    t.like(lost[1].events[0], { peer: near.id, channel: '$topics', error: { code: 'QUEUE_FULL' } })
  })

  it('publications come once and in order through cuts', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const proxy = await place.proxy()
    proxy.allowance = () => (proxy.cuts < 5 ? 30_011 : Infinity)
    const subscriptions = [place.client({ port: proxy.port }), place.client()].map((client) => subscribe(client, '>'))
    await Promise.all(subscriptions.map(({ ready }) => ready))
    for (const index of range(10_000)) publish(server, `tick.${index % 3}`, index)
    for (const subscription of subscriptions)
      t.deepEqual(
        (await take(subscription, 10_000)).map(({ data }) => data),
        range(10_000),
      )
    t.is(proxy.cuts, 5)
  })

  it('a subscription is renewed after a restart, and a takeover forgets those of the old process', async (t) => {
    const { server, client, place } = await pair(t, rig, {}, ALWAYS)
    const news = subscribe(client, 'news')
    await news.ready
    server.destroy()
    const next = await successor(place)
    await until(() => publish(next, 'news', 'again') === 1)
    t.like(await take(news, 1), [{ peer: next.id, data: 'again' }])
    const replies = subscribe(next, 'replies')
    client.destroy()
    const heir = place.client({ id: client.id })
    await subscribe(heir, 'other').ready
    t.deepEqual([publish(next, 'news'), publish(next, 'other'), publish(heir, 'replies', 7)], [0, 1, 1])
    t.like(await take(replies, 1), [{ data: 7 }])
  })

  it("a subscription's loop reads what came before the server closed, and ends", async (t) => {
    const { server, client } = await pair(t, rig)
    const subscription = subscribe(client, 'last')
    await subscription.ready
    for (const index of range(3)) publish(server, 'last', index)
    const closed = server.close()
    const seen = []
    for await (const { data } of subscription) seen.push(data)
    await Promise.all([client.close(), closed])
    t.deepEqual(seen, range(3))
  })
}
