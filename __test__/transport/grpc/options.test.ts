import { Channel, credentials } from '@grpc/grpc-js'
import test from 'ava'
import { tlsPair } from '../../support/certificates.ts'
import { client, exchange, server } from '../support.ts'

test('options that replace the address or the credentials are refused by name', (t) => {
  for (const name of ['channelOverride', 'grpc.http_connect_target']) {
    const create = () => client(t, { backend: 'grpc', grpc: { options: { [name]: 'dns:127.0.0.1:1' } } })
    t.throws(create, { instanceOf: TypeError, message: new RegExp(name) })
  }
})

test('a channel factory may be used, but not to lead elsewhere or out of TLS', async (t) => {
  const pair = tlsPair()
  const hub = server(t, { backend: 'grpc', port: 0, security: pair.server })
  await hub.ready
  const using = (channelFactoryOverride) =>
    client(t, { backend: 'grpc', ...hub.address, security: pair.client, grpc: { options: { channelFactoryOverride } } })
  const faithful = using((target, secure, options) => new Channel(target, secure, options))
  await exchange(t, hub, faithful, 1)
  for (const factory of [
    (target, _, options) => new Channel(target, credentials.createInsecure(), options),
    (_, secure, options) => new Channel('127.0.0.1:1', secure, options),
  ]) {
    await t.throwsAsync(using(factory).ready, { message: /channelFactoryOverride/ })
  }
})
