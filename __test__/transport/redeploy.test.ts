// Whatever stands in for a broker or a proxy for a while, a session outlasts it.
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import tls from 'node:tls'
import test, { type ExecutionContext } from 'ava'
import { hasMosquitto, startAedes, startBroker, startMosquitto } from '../support/brokers.ts'
import { tlsPair } from '../support/certificates.ts'
import { range, record, until } from '../support/waiting.ts'
import { relay } from './mqtt/relay.ts'
import { client, exchange, listening, onBroker, server, service } from './support.ts'

/** Sends the relay's connections to each port in turn, until some have been made, and then back. */
async function redeploy(t: ExecutionContext, front, hub, spoke, ports: number[], attempts = 2) {
  const home = front.target
  const ends = [record(hub, 'leave', 'lost', 'close'), record(spoke, 'leave', 'lost', 'close')]
  for (const port of ports) {
    await exchange(t, hub, spoke, 1)
    const before = front.connections
    front.switchTo(port)
    await until(() => front.connections >= before + attempts || ends.flat().length > 0)
    front.switchTo(home)
    t.deepEqual(ends, [[], []])
  }
  await exchange(t, hub, spoke, 1)
}

async function grpcPair(t: ExecutionContext, security?: ReturnType<typeof tlsPair>) {
  const hub = server(t, { backend: 'grpc', port: 0, security: security?.server }).on('warning', () => {})
  await hub.ready
  const front = await relay(t, hub.address!.port)
  return [front, hub, client(t, { backend: 'grpc', port: front.port, security: security?.client })] as const
}

test('gRPC: any HTTP status, any gRPC code and HTTP/1', async (t) => {
  const answers = [
    ...[200, 302, 400, 401, 403, 404, 413, 429, 500, 502].map((status) => ({ ':status': status })),
    ...range(17).map((code) => ({ 'content-type': 'application/grpc', 'grpc-status': code })),
  ]
  const standIns = answers.map((headers) =>
    http2.createServer().on('stream', (stream) => stream.on('error', () => {}).respond(headers, { endStream: true })),
  )
  const ports = await Promise.all([...standIns, http.createServer()].map((standIn) => listening(t, standIn)))
  await redeploy(t, ...(await grpcPair(t)), ports)
})

test("gRPC: a proxy's default certificate is never trusted, and is one warning", async (t) => {
  const { key, certificate: cert } = tlsPair().server
  const standIn = tls.createServer({ key, cert }, (socket) => socket.on('data', () => t.fail('it was trusted')))
  const [front, hub, spoke] = await grpcPair(t, tlsPair())
  const warnings = record(spoke, 'warning')
  await redeploy(t, front, hub, spoke, [await listening(t, standIn)], 4)
  t.like(warnings, [['warning', { code: 'TLS' }]])
  t.is(warnings.length, 1)
})

for (const protocolVersion of hasMosquitto() ? [4, 5] : [4]) {
  test(`MQTT version ${protocolVersion}: any refusal by the broker`, async (t) => {
    const connack = (code: number) => Buffer.from(protocolVersion === 5 ? [32, 3, 0, code, 0] : [32, 2, 0, code])
    const codes = protocolVersion === 5 ? [132, 134, 135, 138, 149, 156] : [1, 2, 3, 4, 5]
    const refusing = codes.map((code) => net.createServer((socket) => socket.resume().end(connack(code))))
    const ports = await Promise.all([...refusing, http.createServer()].map((standIn) => listening(t, standIn)))
    const denying =
      protocolVersion === 5
        ? startMosquitto({ acl: 'topic read jobs/#\n' })
        : startAedes({ authorizeSubscribe: (_client, _wanted, answer) => answer(null, null) })
    ports.push((await service(t, denying)).port)
    const front = await relay(t, (await service(t, startBroker())).port)
    const options = onBroker(front, { protocolVersion })
    const [hub, spoke] = [server, client].map((create) => create(t, options).on('warning', () => {}))
    await redeploy(t, front, hub, spoke, ports, 7)
  })
}
