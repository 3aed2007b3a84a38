// grpc-js: unary calls with JSON, and a client stream of raw bytes, all on one connection.
import { once } from 'node:events'
import { isIPv6 } from 'node:net'
import type { Readable } from 'node:stream'
import { promisify } from 'node:util'
import { Client, credentials, Server, ServerCredentials, type handleUnaryCall } from '@grpc/grpc-js'
import { FeatureEnd } from '../../end/features.ts'
import { serve } from '../../end/serve.ts'
import type { Job } from '../../protocol.ts'
import { OPTIONS } from '../grpc-options.ts'

const raw = (bytes: Uint8Array): Buffer => bytes as Buffer
const dump = (value: unknown): Buffer => Buffer.from(JSON.stringify(value))
const load = (bytes: Buffer): unknown => JSON.parse(bytes.toString())

function listen(end: FeatureEnd, address: string): Promise<number> {
  const server = new Server(OPTIONS)
  const echo: handleUnaryCall<unknown, unknown> = ({ request }, reply) => {
    reply(null, request)
    end.handle(request)
  }
  const drop: handleUnaryCall<Buffer, unknown> = (_, reply) => reply(null, 0)
  const read = (stream: Readable): void => void stream.on('data', (chunk) => end.handle(chunk))
  server.register('/bench/echo', echo, dump, load, 'unary')
  server.register('/bench/bulk', drop, dump, raw, 'unary')
  server.register('/bench/bytes', read, dump, raw, 'clientStream')
  return promisify(server.bindAsync.bind(server))(address, ServerCredentials.createInsecure())
}

serve(async ({ role, host, port, feature }: Job): Promise<FeatureEnd> => {
  const end = new FeatureEnd()
  const address = `${isIPv6(host) ? `[${host}]` : host}:${port}`
  if (role === 'server') {
    end.port = await listen(end, address)
    return end
  }
  const client = new Client(address, credentials.createInsecure(), OPTIONS)
  const unary =
    <Input>(path: string, serialize: (input: Input) => Buffer) =>
    (input: Input) =>
      new Promise((resolve, reject) => {
        client.makeUnaryRequest(path, serialize, load, input, (error, result) =>
          error ? reject(error) : resolve(result),
        )
      })
  end.call = unary('/bench/echo', dump)
  end.bulk = unary('/bench/bulk', raw)
  if (feature === 'bytes') {
    const stream = client.makeClientStreamRequest('/bench/bytes', raw, load, (error) => void Promise.reject(error))
    end.send = (bytes) => (stream.write(bytes as Uint8Array) ? undefined : once(stream, 'drain'))
  }
  return end
})
