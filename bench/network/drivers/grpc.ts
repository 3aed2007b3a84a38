// grpc-js alone: one bidirectional stream of raw bytes.
import { once } from 'node:events'
import { isIPv6 } from 'node:net'
import type { Writable } from 'node:stream'
import { promisify } from 'node:util'
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js'
import { Inbox, withJson, type Endpoint } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'
import { OPTIONS } from './grpc-options.ts'

const PATH = '/bench/exchange'
const raw = (bytes: Buffer): Buffer => bytes

serve(
  withJson(async ({ role, host, port }) => {
    const inbox = new Inbox()
    const address = `${isIPv6(host) ? `[${host}]` : host}:${port}`
    let stream: Writable
    const adopt = (call: Writable): void => {
      stream = call.on('data', (message: Buffer) => inbox.deliver(message))
    }
    const endpoint: Endpoint = {
      receive: inbox.receive,
      send: (message) => (stream.write(message) ? undefined : once(stream, 'drain')),
    }
    if (role === 'server') {
      const server = new Server(OPTIONS)
      server.register(PATH, adopt, raw, raw, 'bidi')
      const bind = promisify(server.bindAsync.bind(server))
      return { ...endpoint, port: await bind(address, ServerCredentials.createInsecure()) }
    }
    adopt(new Client(address, credentials.createInsecure(), OPTIONS).makeBidiStreamRequest(PATH, raw, raw))
    return endpoint
  }),
)
