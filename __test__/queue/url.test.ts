import { inspect } from 'node:util'
import test from 'ava'
import { createClient, createServer } from '../../ts/index.ts'
import { resolveAddresses } from '../../ts/queue/url.ts'
import { tlsPair } from '../support/certificates.ts'

const resolve = (url, options = {}) => resolveAddresses({ purpose: 'client', url, ...options })

test('each scheme stands for its options', (t) => {
  t.like(resolve('tcp://[::1]:7000')[0], { backend: 'tcp', host: '::1', port: 7000, security: undefined })
  t.like(resolve(new URL('GRPC://example.com/'))[0], { backend: 'grpc', host: 'example.com', port: 51_966 })
  t.like(resolve('mqtts://us%40er:p%2Fss@broker')[0], {
    port: 8883,
    mqtt: { options: { username: 'us@er', password: 'p/ss' } },
  })
  for (const scheme of ['tls', 'mqtts', 'grpcs']) t.truthy(resolve(`${scheme}://a:1`)[0].security)
  const [one, other] = resolve(['tcp://a:1', 'tcp://b:2'])
  t.deepEqual([one.host, other.host, one.id], ['a', 'b', other.id])
})

const BAD = [
  ['localhost:7000', {}, /^url must start with one of tcp:/],
  ['http://user:hunter2@a', {}, /not http:/],
  ['mqtt://user:hunter2@a:99999', {}, /not a valid URL/],
  ['mqtt://user:1/hunter2@a', {}, /no path, query or fragment/],
  ['mqtt://user:hunter2%@a', {}, /no escape/],
  ['tcp://user:hunter2@a', {}, /only for MQTT/],
  ['tcp://', {}, /has no host/],
  ['ipc://', {}, /has no path/],
  [['tcp://a', 5], {}, /^url\[1\] must be a string/],
  [['tcp://a', 'tls://b'], {}, /one scheme/],
  [[], {}, /1 to 64/],
  ['tcp://a', { port: 1 }, /conflicts with port/],
  ['tcp://a', { security: {} }, /write tls:/],
  ['tcp://a', { url: 'tcp://b' }, /given twice/],
  ['mqtt://user:hunter2@a', { mqtt: { options: { password: 'hunter2' } } }, /mqtt.options.password/],
]

test('a bad URL gets an error that names the cause, and never the password', (t) => {
  for (const [url, options, message] of BAD) {
    t.notRegex(inspect(t.throws(() => createClient(url, options), { message })), /hunter2/)
  }
  t.throws(() => createServer(['tcp://a', 'tcp://b']), { message: /single address/ })
  t.throws(() => createServer('tls://127.0.0.1:0'), { message: /security.key is required/ })
})

test('the options in force hide the user and the password', (t) => {
  const client = createClient('mqtt://user:hunter2@127.0.0.1:1')
  client.destroy()
  t.is(client.options.url, 'mqtt://[redacted]@127.0.0.1:1')
  t.notRegex(inspect(client, { depth: 9, showHidden: true }), /hunter2/)
})

test('a server and a client meet by their URLs, and see the certificates', async (t) => {
  const security = tlsPair()
  const server = createServer('tls://127.0.0.1:0', { security: security.server })
  t.teardown(() => server.destroy())
  await server.ready
  const client = createClient({ url: `tls://127.0.0.1:${server.address.port}`, security: security.client })
  t.teardown(() => client.destroy())
  await client.put('hello')
  t.like(server.info(client.id), { transport: 'tcp', address: { host: '127.0.0.1' }, certificate: undefined })
  t.regex(client.info(server.id).certificate.subject, /CN=/)
})
