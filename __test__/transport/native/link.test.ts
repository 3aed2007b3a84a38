import { once } from 'node:events'
import test from 'ava'
import { resolveSettings } from '../../../ts/queue/settings.ts'
import { IGNORE } from '../../../ts/transport/link.ts'
import { chooseBackend } from '../../../ts/queue/backend.ts'
import { hello } from '../../wire/frames.ts'
import { RawPeer } from '../../wire/raw-peer.ts'

test("the engine's heartbeat never overtakes the welcome, however long JavaScript stalls", async (t) => {
  const [{ transport }] = chooseBackend([resolveSettings({ purpose: 'server', engine: 'native', port: 0 })]).open({})
  t.teardown(() => transport.close(true))
  const { port } = await transport.listen((link) => {
    const frame = () => {
      link.send(2, [Buffer.from('{}')])
      link.admit({ frameSize: 100, blockSize: 0, heartbeat: 10 })
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100)
      link.flush()
    }
    link.handler = { ...IGNORE, frame }
  })
  const [bytes] = await once(new RawPeer(t, port, hello()).socket, 'data')
  t.is(bytes[0], 2)
})
