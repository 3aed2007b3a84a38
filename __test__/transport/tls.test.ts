import test from 'ava'
import { hasMosquitto, startMosquitto } from '../support/brokers.ts'
import { issue, tlsPair } from '../support/certificates.ts'
import { client, exchange, onBroker, server, service } from './support.ts'

const withMosquitto = hasMosquitto() ? test : test.skip
const authority = issue()
const identity = ({ key, certificate } = issue({ issuer: authority })) => ({ key, certificate })

/** Certificates for the listening side, how a client is set up against each, and the reason that it must give. */
function refusals() {
  const [good, expired] = [tlsPair(), tlsPair({ valid: [-3, -2] })]
  return [
    { listener: good.server, security: tlsPair().client, message: /self.signed/ },
    { listener: good.server, security: {}, message: /self.signed/ },
    { listener: good.server, security: { ...good.client, servername: 'other.example' }, message: /other\.example/ },
    { listener: expired.server, security: expired.client, message: /expired/ },
  ]
}

async function grpcServer(t, security) {
  const hub = server(t, { backend: 'grpc', port: 0, security })
  await hub.ready
  return { hub, dial: (own) => client(t, { backend: 'grpc', port: hub.address!.port, security: own }) }
}

test('gRPC: mutual TLS admits a known client, and tells the others why not', async (t) => {
  const pair = tlsPair()
  const { hub, dial } = await grpcServer(t, { ...pair.server, clientCa: authority.certificate })
  const warnings: string[] = []
  hub.on('warning', ({ code }) => warnings.push(code))
  await t.throwsAsync(dial(pair.client).ready, { code: 'TLS', message: /client certificate.*there is none/ })
  await t.throwsAsync(dial({ ...pair.client, identity: identity(issue()) }).ready, {
    code: 'TLS',
    message: /SELF_SIGNED/,
  })
  t.deepEqual(warnings, ['TLS', 'TLS'])
  await exchange(t, hub, dial({ ...pair.client, identity: identity() }), 100)
})

test('gRPC: an untrusted, misnamed or expired certificate is refused with the reason', async (t) => {
  for (const { listener, security, message } of refusals()) {
    await t.throwsAsync((await grpcServer(t, listener)).dial(security).ready, { code: 'TLS', message })
  }
})

test.serial('gRPC: TLS on one side only is named', async (t) => {
  const pair = tlsPair()
  await t.throwsAsync((await grpcServer(t, undefined)).dial(pair.client).ready, {
    code: 'TLS',
    message: /not speak TLS/,
  })
  const { hub } = await grpcServer(t, pair.server)
  const plain = client(t, { backend: 'grpc', port: hub.address!.port, session: { connectTimeout: 2000 } })
  await t.throwsAsync(plain.ready, { message: /check .*security/ })
})

withMosquitto('MQTT: both sides reach the broker over mutual TLS', async (t) => {
  const pair = tlsPair()
  const broker = await service(t, startMosquitto({ tls: { ...pair.server, clientCa: authority.certificate } }))
  const options = { ...onBroker(broker), security: { ...pair.client, identity: identity() } }
  await exchange(t, server(t, options), client(t, options), 100)
  await t.throwsAsync(client(t, { ...options, security: pair.client }).ready, { code: 'TLS', message: /certificate/ })
})

withMosquitto("MQTT: a broker's untrusted, misnamed or expired certificate is refused with the reason", async (t) => {
  for (const { listener, security, message } of refusals()) {
    const broker = await service(t, startMosquitto({ tls: listener }))
    // The library's own switch does not turn verification off.
    const options = { ...onBroker(broker, { rejectUnauthorized: false }), security }
    for (const create of [server, client]) await t.throwsAsync(create(t, options).ready, { code: 'TLS', message })
  }
})
