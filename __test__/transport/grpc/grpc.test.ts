import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { promisify } from 'node:util'
import { Client, credentials, InterceptingCall, Server, ServerCredentials, ServerInterceptingCall } from '@grpc/grpc-js'
import test, { type ExecutionContext } from 'ava'
import { findStream } from '../../../ts/transport/grpc/carrier.ts'
import '../../../ts/python/grpc.ts' // Loaded now, so that loading is no part of connectTimeout.
import { asIs, METHOD } from '../../../ts/transport/grpc/method.ts'
import { tlsPair } from '../../support/certificates.ts'
import { freePort, LOOPBACK } from '../../support/daemon.ts'
import { hasNginx, startNginx } from '../../support/nginx.ts'
import { client, exchange, listening, NARROW, peer, server, service } from '../support.ts'

const withNginx = hasNginx() ? test.serial : test.serial.skip
const GRPC = { backend: 'grpc' } as const

async function hub(t: ExecutionContext, options = {}) {
  const queue = server(t, { ...GRPC, port: 0, ...options })
  await queue.ready
  return { queue, port: queue.address!.port }
}

/** A call made with the bare library. */
function bareCall(t: ExecutionContext, port: number, method: string, options = {}) {
  const channel = new Client(`${LOOPBACK}:${port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
    ...options,
  })
  t.teardown(() => channel.close())
  return channel.makeBidiStreamRequest(method, asIs, asIs).on('error', () => {})
}

withNginx('a transfer survives two kills of nginx, and nginx itself cuts nothing', async (t) => {
  const { queue, port } = await hub(t, NARROW)
  const nginx = await service(t, startNginx(port))
  const spoke = client(t, { ...GRPC, ...NARROW, port: nginx.port })
  let resumed = 0
  spoke.on('reconnect', () => resumed++)
  await exchange(t, queue, spoke, 1000, async (index) => {
    if (index !== 200 && index !== 600) return
    await nginx.kill()
    await nginx.start()
  })
  t.is(resumed, 2)
  await t.notThrowsAsync(Promise.all([spoke.close(), queue.close()]))
})

withNginx('a client waits behind nginx for a server that starts later', async (t) => {
  const port = await freePort()
  const nginx = await service(t, startNginx(port))
  const spoke = client(t, { ...GRPC, port: nginx.port })
  const impatient = client(t, { ...GRPC, port: nginx.port, session: { connectTimeout: 2000 } })
  await t.throwsAsync(impatient.ready, { code: 'CONNECT', message: /502/ })
  await exchange(t, (await hub(t, { port })).queue, spoke, 3)
})

const STRANGERS: Record<string, [(t: ExecutionContext) => Promise<number>, string, RegExp]> = {
  'an HTTP/1 server': [(t) => listening(t, http.createServer()), 'PROTOCOL', /does not speak HTTP\/2/],
  'a server with a banner': [
    (t) =>
      listening(
        t,
        net.createServer((socket) => socket.resume().write('220 mail.example ESMTP ready\r\n')),
      ),
    'PROTOCOL',
    /does not speak HTTP\/2/,
  ],
  'a web site that answers 404': [
    (t) =>
      listening(
        t,
        http2.createServer((_, response) => response.writeHead(404).end('<p>Nothing here')),
      ),
    'PROTOCOL',
    /404/,
  ],
  'a web site that answers 200': [
    (t) =>
      listening(
        t,
        http2.createServer((_, response) => response.end('<p>Welcome')),
      ),
    'PROTOCOL',
    /not a net-queue gRPC server/,
  ],
  'a proxy that answers 403': [
    (t) =>
      listening(
        t,
        http2.createServer((_, response) => response.writeHead(403).end()),
      ),
    'UNAUTHORIZED',
    /403/,
  ],
  'another gRPC service': [
    (t) => {
      const other = new Server()
      t.teardown(() => other.forceShutdown())
      return promisify(other.bindAsync).call(other, `${LOOPBACK}:0`, ServerCredentials.createInsecure())
    },
    'PROTOCOL',
    /does not implement/,
  ],
  'a server of the TCP backend': [
    async (t) => (await hub(t, { backend: 'tcp' })).port,
    'CONNECT',
    /check port, backend/,
  ],
  'a silent server': [(t) => listening(t, net.createServer()), 'CONNECT', /did not answer/],
}

for (const [name, [start, code, message]] of Object.entries(STRANGERS)) {
  // Serial, so that other tests do not use up the short timeout.
  test.serial(`a port that is ${name} is named`, async (t) => {
    const session = code === 'CONNECT' ? { connectTimeout: 2000 } : {}
    await t.throwsAsync(client(t, { ...GRPC, port: await start(t), session }).ready, { code, message })
  })
}

test('the installed grpc-js keeps the streams of its calls where the fast path looks', async (t) => {
  const other = new Server()
  t.teardown(() => other.forceShutdown())
  const greet = (call) => call.write(Buffer.of(Number(findStream(call) !== undefined)))
  other.register('/a/b', greet, asIs, asIs, 'bidi')
  const port = await promisify(other.bindAsync).call(other, `${LOOPBACK}:0`, ServerCredentials.createInsecure())
  const call = bareCall(t, port, '/a/b')
  t.deepEqual(await once(call, 'data'), [Buffer.of(1)])
  t.truthy(findStream(call))
})

test('a client that compresses is dropped, with the reason', async (t) => {
  const { queue, port } = await hub(t)
  bareCall(t, port, METHOD, { 'grpc.default_compression_algorithm': 2 }).write(Buffer.alloc(100))
  const [{ code, message }] = await once(queue, 'warning')
  t.is(code, 'PROTOCOL')
  t.regex(message, /compresses/)
})

test.serial('a link that is dropped leaves the others on its connection alone', async (t) => {
  const { queue, port } = await hub(t)
  const channel = new Client(`${LOOPBACK}:${port}`, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 })
  t.teardown(() => channel.close())
  const [bad, good] = [0, 1].map(() => channel.makeBidiStreamRequest(METHOD, asIs, asIs).on('error', () => {}))
  const [badEnd, goodEnd] = [bad, good].map(
    (call) => new Promise<number>((resolve) => call.on('status', ({ code }) => resolve(code))),
  )
  await Promise.all([once(bad, 'data'), once(good, 'data')])
  queue.on('warning', () => {})
  bad.write(Buffer.from('not a frame'))
  t.not(await badEnd, 0)
  good.end()
  t.is(await goodEnd, 0)
})

test('with interceptors, a message over a lowered receive limit says what to change', async (t) => {
  const limited = (pass) => ({ grpc: { options: { 'grpc.max_receive_message_length': 10_000, interceptors: [pass] } } })
  const low = limited((_, call) => new ServerInterceptingCall(call))
  const expected = { code: 'TOO_LARGE', message: /connection\.transportSize/ }
  const sender = client(t, { ...GRPC, port: (await hub(t, low)).port })
  await t.throwsAsync(sender.put(Buffer.alloc(1 << 20)), expected)

  const { queue, port } = await hub(t)
  const receiver = client(t, { ...GRPC, ...limited((options, next) => new InterceptingCall(next(options))), port })
  await receiver.ready
  void queue.put(Buffer.alloc(1 << 20))
  await t.throwsAsync(receiver.get(), expected)
})

for (const secure of [false, true]) {
  test(`two sides that fill each other's socket buffers both go on${secure ? ', with TLS' : ''}`, async (t) => {
    const security = secure ? tlsPair() : undefined
    const options = { ...GRPC, session: { keepAlive: 600_000 }, connection: { transportSize: 4 << 20 } }
    const { queue, port } = await hub(t, { ...options, security: security?.server })
    const spoke = client(t, { ...options, port, security: security?.client })
    await spoke.ready
    const message = Buffer.alloc(24 << 20, 'abcdefg')
    await Promise.all([queue.put(message), spoke.put(message)])
    for (const side of [queue, spoke]) t.true(message.equals((await side.get()).data as Buffer))
  })
}

/** A proxy in which one direction can be held, as a long round trip holds it. */
async function gate(t: ExecutionContext, port: number) {
  const sockets: Record<string, net.Socket> = {}
  const listener = net.createServer((near) => {
    const far = net.connect(port, LOOPBACK).on('error', () => {})
    t.teardown(() => void far.destroy())
    near.pipe(far).pipe(near)
    Object.assign(sockets, { client: near, server: far })
  })
  return { port: await listening(t, listener), mute: (side: string) => sockets[side].unpipe().pause() }
}

for (const receiver of ['server', 'client']) {
  test(`4 MiB reach the ${receiver} within one round trip`, async (t) => {
    const { queue, port } = await hub(t)
    const proxy = await gate(t, port)
    const spoke = client(t, { ...GRPC, port: proxy.port })
    await exchange(t, queue, spoke, 1)
    proxy.mute(receiver)
    const [from, to] = receiver === 'server' ? [spoke, queue] : [queue, spoke]
    void from.put(Buffer.alloc(4 << 20))
    t.is(((await to.get()).data as Buffer).length, 4 << 20)
  })
}

test('closing does not wait for a peer that has stopped answering', async (t) => {
  const { queue, port } = await hub(t)
  const proxy = await gate(t, port)
  const spoke = client(t, { ...GRPC, port: proxy.port })
  await spoke.ready
  proxy.mute('server')
  proxy.mute('client')
  const stranger = net.connect(port, LOOPBACK).on('error', () => {})
  await once(stranger.resume(), 'connect')
  await Promise.allSettled([queue.close({ timeout: 100 }), spoke.close({ timeout: 100 }), once(stranger, 'close')])
  await t.notThrowsAsync(hub(t, { port }))
})

test('closing before the port is bound leaves it free', async (t) => {
  const port = await freePort()
  await server(t, { ...GRPC, port }).close()
  await t.notThrowsAsync(hub(t, { port }))
})

test('proxy variables are ignored unless the application opts in', async (t) => {
  const { port } = await hub(t)
  const tunnels: string[] = []
  const proxy = http.createServer().on('connect', (request, near) => {
    tunnels.push(request.url!)
    const far = net.connect(port, LOOPBACK, () => near.write('HTTP/1.1 200 OK\r\n\r\n') && near.pipe(far).pipe(near))
    t.teardown(() => void far.destroy())
    far.on('error', () => {})
  })
  const url = `http://${LOOPBACK}:${await listening(t, proxy)}`
  const env = { http_proxy: url, https_proxy: url, grpc_proxy: url, no_proxy: '', no_grpc_proxy: '' }
  await peer(t, 'idle', { ...GRPC, purpose: 'client', port }, env).next()
  t.deepEqual(tunnels, [])
  const grpc = { options: { 'grpc.enable_http_proxy': 1 } }
  await peer(t, 'idle', { ...GRPC, purpose: 'client', port, grpc }, env).next()
  t.deepEqual(tunnels, [`${LOOPBACK}:${port}`])
})
