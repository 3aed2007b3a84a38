import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { pair, site, tcpRig } from '../conformance/rig.ts'
import { start } from '../support/program.ts'
import { pattern } from '../support/waiting.ts'

const rig = tcpRig('native')

test('the life of a session goes to the diagnostics channels', async (t) => {
  const seen = []
  const note = (diagnostic, channel) =>
    diagnostic.name === 'watched' && seen.push([channel.slice(10), diagnostic.info?.name])
  for (const moment of ['ready', 'join', 'disconnect', 'reconnect', 'leave', 'close']) {
    subscribe(`net-queue:${moment}`, note)
    t.teardown(() => unsubscribe(`net-queue:${moment}`, note))
  }
  const { server, client } = await pair(t, rig, { name: 'watched' }, { name: 'guest' })
  client.disconnect()
  await once(server, 'disconnect')
  client.reconnect()
  await client.put('back')
  await Promise.all([client.close(), server.close()])
  const life = ['join', 'disconnect', 'reconnect', 'leave'].map((moment) => [moment, 'guest'])
  t.deepEqual(seen, [['ready', undefined], ...life, ['close', undefined]])
})

test('NODE_DEBUG logs that life a line at a time, without payloads or secrets', async (t) => {
  const { code, errors } = await start(t, 'service', 'logged', {}, { NODE_DEBUG: 'net-queue' }).exited
  t.is(code, 0)
  t.regex(errors, /server "hub" \(.+\): join "two\\nlines" \(.+\) at 127.0.0.1:\d+ over tcp\n/)
  t.true(
    errors
      .trimEnd()
      .split('\n')
      .every((line) => line.startsWith('NET-QUEUE ')),
  )
  t.notRegex(errors, /hunter2|payload/)
})

test('totals outlast the peers', async (t) => {
  const place = await site(t, rig)
  const server = await place.server({ serializer: bytes() })
  for (const size of [10, 100_000]) {
    const client = place.client({ serializer: bytes() })
    await client.put(pattern(size))
    await server.channel('back').put((await server.get()).data)
    t.like(server.totals(), { peers: 1, connected: 1 })
    await Promise.all([client.close(), once(server, 'leave')])
  }
  t.like(server.totals(), { peers: 0, connected: 0, sessions: 2, lost: 0, incomingBytes: 0, outgoingBytes: 0 })
  t.like(server.totals(), { sent: 2, sentBytes: 100_010, received: 2, receivedBytes: 100_010 })
})
