import test from 'ava'
import { ConnectionError } from '../../ts/index.ts'
import { pattern, range, record, reservedPort, track } from '../support/waiting.ts'
import { pair, read, type Rig, site } from './rig.ts'

export function closing(rig: Rig): void {
  const it = (title: string, body) => test.serial(`${rig.name}: ${title}`, body)

  it('the head and the tail of a burst survive an immediate close, and stay readable after it', async (t) => {
    const place = await site(t, rig)
    const server = await place.server()
    const client = place.client()
    for (const index of range(20_000)) client.post(index)
    client.post(pattern(3_000_000))
    await client.close()
    await server.close()
    t.deepEqual(await read(server, 20_000), range(20_000))
    t.is((await server.get()).data.length, 3_000_000)
    await t.throwsAsync(server.get(), { instanceOf: ConnectionError, code: 'CLOSED' })
    await t.throwsAsync(server.getMany(), { code: 'CLOSED' })
  })

  it('a closed communicator takes nothing more, and closes again quietly', async (t) => {
    const { client } = await pair(t, rig)
    const pending = client.get()
    const closed = client.close()
    await t.throwsAsync(client.put(1), { code: 'CLOSED' })
    t.throws(() => client.post(1), { code: 'CLOSED' })
    await t.throwsAsync(client.writable(), { code: 'CLOSED' })
    await t.throwsAsync(pending, { code: 'CLOSED' })
    await Promise.all([closed, client.close(), client.flush(), client[Symbol.asyncDispose]()])
  })

  it("after the server's goodbye a client drains and ends, and may still put", async (t) => {
    const { server, client } = await pair(t, rig)
    for (const index of range(100)) server.post(index)
    const closed = server.close()
    const state = track(closed)
    const seen = []
    for await (const { data } of client) seen.push(data)
    t.deepEqual(seen, range(100))
    await client.put('last words')
    t.is(state.state, 'pending')
    await Promise.all([client.close(), closed])
    t.is((await server.get()).data, 'last words')
  })

  it('what the server had queued for a closing client still arrives', async (t) => {
    const { server, client } = await pair(t, rig, { connection: { queueSize: 5 } })
    const puts = range(50).map((index) => server.put(index))
    const closed = client.close()
    t.deepEqual(await read(client, 50), range(50))
    await Promise.all([closed, ...puts])
  })

  it('both sides may close at once', async (t) => {
    const { server, client } = await pair(t, rig)
    const events = [record(server, 'leave', 'lost'), record(client, 'leave', 'lost')]
    server.post('s')
    client.post('c')
    await Promise.all([server.close(), client.close()])
    t.deepEqual([server.tryGet().data, client.tryGet().data], ['c', 's'])
    t.deepEqual(events, [[['leave', client.id]], [['leave', server.id]]])
  })

  it('close gives up without progress, and rejects only if something was unacknowledged', async (t) => {
    const { server, client, place } = await pair(t, rig, { connection: { queueSize: 1 } })
    await client.put('taken')
    const lost = record(client, 'lost')
    const stuck = client.put('stuck')
    client.post('stuck too')
    await t.throwsAsync(client.close({ timeout: 100 }), { code: 'CLOSED', message: /100 ms without progress/ })
    await t.throwsAsync(stuck, { code: 'CLOSED' })
    t.like(lost[0][1], { peer: server.id, count: 2 })
    await place.client().ready
    await t.notThrowsAsync(server.close({ timeout: 100 }))
  })

  it('destroy ends at once and settles everything', async (t) => {
    const { server, client } = await pair(t, rig, { connection: { queueSize: 1 } })
    await client.put('taken')
    await server.put('kept')
    const calls = [client.put(pattern(2_000_000)), client.flush(), client.get({ from: client.id }), client.writable()]
    client.destroy()
    for (const call of calls) await t.throwsAsync(call, { code: 'CLOSED' })
    t.is((await client.get()).data, 'kept')
    await t.notThrowsAsync(client.close())
  })

  it('a client that never finds its server closes at once if it has nothing to send, or fails with the cause', async (t) => {
    const place = await site(t, rig)
    place.port ||= await reservedPort()
    const idle = place.client()
    await idle.close()
    await t.throwsAsync(idle.ready, { code: 'CLOSED' })
    const client = place.client({ session: { connectTimeout: 300 } })
    for (const call of [client.put(1), client.get(), client.ready]) {
      await t.throwsAsync(call, { code: 'CONNECT', message: new RegExp(`connectTimeout.*${place.port}`) })
    }
    await t.throwsAsync(client.put(2), { code: 'CONNECT' })
  })
}
