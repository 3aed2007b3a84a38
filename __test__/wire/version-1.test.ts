// Each side of today's product against the other side of a recorded version 1 session.
import { once } from 'node:events'
import { createServer as listen } from 'node:net'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { ENGINES, read, site, tcpRig } from '../conformance/rig.ts'
import { ack, batch, CLIENT_ID, frame, hello, SERVER_ID } from './frames.ts'
import { RawPeer } from './raw-peer.ts'
import { replay } from './replay.ts'

const MESSAGES = [Uint8Array.of(0x68, 0x69), new Uint8Array(0), new Uint8Array(100).fill(0xaa)]

for (const engine of ENGINES) {
  test(`${engine}: a version 1 client can talk to this server`, async (t) => {
    const server = await (await site(t, tcpRig(engine))).server({ id: SERVER_ID, serializer: bytes() })
    const left = once(server, 'leave')
    await replay(t, new RawPeer(t, server.address.port), 'client')
    t.deepEqual([await left, await read(server, 3)], [[CLIENT_ID], MESSAGES])
  })

  test(`${engine}: this client can talk to a version 1 server`, async (t) => {
    const listener = listen().listen(0, '127.0.0.1')
    t.teardown(() => listener.close())
    await once(listener, 'listening')
    const options = {
      id: CLIENT_ID,
      port: listener.address().port,
      serializer: bytes(),
      connection: { transportSize: 64 },
    }
    const client = (await site(t, tcpRig(engine))).client(options)
    for (const message of MESSAGES) client.post(message)
    const closed = client.close()
    await replay(t, new RawPeer(t, (await once(listener, 'connection'))[0]), 'server')
    await t.notThrowsAsync(closed)
  })

  test(`${engine}: a later version's hello fields and optional frames are skipped`, async (t) => {
    const server = await (await site(t, tcpRig(engine))).server({ serializer: bytes() })
    const later = [
      hello({ version: 7, colour: { of: ['sky'] } }),
      frame(0x80, 'new'),
      frame(6, ack(0).subarray(8), 'more'),
    ]
    const peer = new RawPeer(t, server.address.port, ...later, batch('hi'))
    t.like(await peer.nextJson(), { kind: 2, version: 1 })
    t.deepEqual(await read(server, 1), [MESSAGES[0]])
  })
}
