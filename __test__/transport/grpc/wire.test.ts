// Version 1 of docs/contributing/backend-wire.md, frozen: the other side here is a bare library and literal bytes.
import { on, once } from 'node:events'
import { Client, credentials } from '@grpc/grpc-js'
import test from 'ava'
import { server } from '../support.ts'

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex')
/** A first frame that is not a hello, which a server answers with a refusal frame and an orderly end. */
const NOT_A_HELLO = '02 00000000000000'
const REFUSAL = 3

test('a gRPC server answers as specified', async (t) => {
  const hub = server(t, { backend: 'grpc', port: 0 }).on('warning', () => {})
  await hub.ready
  const raw = new Client(`127.0.0.1:${hub.address!.port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  })
  t.teardown(() => raw.close())
  const same = (bytes: Buffer) => bytes
  const call = raw.makeBidiStreamRequest('/netqueue.v1.Link/Open', same, same)
  const status = once(call, 'status')
  const messages = on(call, 'data')
  t.deepEqual((await messages.next()).value, [hex('6e7101')])
  call.write(Buffer.alloc(0))
  for (const byte of hex(NOT_A_HELLO)) call.write(Buffer.of(byte))
  t.is((await messages.next()).value[0][0], REFUSAL)
  t.is((await status)[0].code, 0)
})
