// Towards a peer without channels, each pattern fails with UNSUPPORTED and the queue goes on.
import { finished } from 'node:stream/promises'
import test from 'ava'
import { createClient, createServer } from '../../ts/index.ts'
import { acceptStreams, call, openStream, publish, serve, subscribe } from '../../ts/patterns/index.ts'
import { releasedTest } from '../support/released.ts'

async function allUnsupported(t, queue, options): Promise<void> {
  t.is((await t.throwsAsync(call(queue, 'f', 1, options), { code: 'UNSUPPORTED' })).outcome, 'not-run')
  await t.throwsAsync(finished(openStream(queue, 's', options)), { code: 'UNSUPPORTED' })
  t.is(publish(queue, 'topic', 1), 0)
}

function offerEverything(t, queue) {
  t.teardown(() => queue.destroy())
  serve(queue, { f() {} })
  acceptStreams(queue, 's', () => {})
  return subscribe(queue, '>')
}

releasedTest('a client of an older server', async (t, released) => {
  const server = released.createServer({ port: 0, engine: 'ts' })
  t.teardown(() => server.destroy())
  await server.ready
  const client = createClient({ ...server.address })
  const subscription = offerEverything(t, client)
  await allUnsupported(t, client, {})
  await t.throwsAsync(subscription.ready, { code: 'UNSUPPORTED' })
  await t.throwsAsync(subscription.next(), { code: 'UNSUPPORTED' })
  await client.put('plain')
  t.is((await server.get()).data, 'plain')
  await Promise.all([client.close(), server.close()])
})

releasedTest('a server with an older client and a newer one', async (t, released) => {
  const server = createServer({ port: 0 })
  offerEverything(t, server)
  await server.ready
  const [older, newer] = [
    released.createClient({ ...server.address, engine: 'ts' }),
    createClient({ ...server.address }),
  ]
  t.teardown(() => older.destroy())
  await older.put('plain')
  await allUnsupported(t, server, { to: older.id })
  await subscribe(server, 'more').ready
  offerEverything(t, newer)
  await call(server, 'f')
  t.is((await server.get()).data, 'plain')
  await Promise.all([older.close(), newer.close(), server.close()])
})

test.serial('the Python wire', async (t) => {
  const server = createServer({ port: 0, wire: 'python' })
  const subscription = offerEverything(t, server)
  await allUnsupported(t, server, {})
  await t.throwsAsync(subscription.ready, { code: 'UNSUPPORTED' })
})
