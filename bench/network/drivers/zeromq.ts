// zeromq.js: two DEALER sockets, which carry both directions with no envelope. It allows one send at a time.
import { isIPv6 } from 'node:net'
import { Dealer } from 'zeromq'
import { withJson } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'

serve(
  withJson(async ({ role, host, port, path }) => {
    const ipv6 = isIPv6(host)
    const socket = new Dealer({ ipv6 })
    const address = path ? `ipc://${path}` : `tcp://${ipv6 ? `[${host}]` : host}:${port || '*'}`
    if (role === 'server') await socket.bind(address)
    else socket.connect(address)
    const waiting: Uint8Array[] = []
    async function sendWaiting(): Promise<void> {
      for (const message of waiting) await socket.send(message)
      waiting.length = 0
    }
    return {
      post(message) {
        if (waiting.push(message) === 1) void sendWaiting()
      },
      port: path ? 0 : Number(socket.lastEndpoint?.split(':').at(-1)),
      send: (message) => socket.send(message),
      async receive(count, handle) {
        while (count-- > 0) handle((await socket.receive())[0])
      },
      async ping(count, next, handle) {
        while (count-- > 0) {
          await socket.send(next())
          handle((await socket.receive())[0])
        }
      },
      async echo(count, handle) {
        while (count-- > 0) {
          const [message] = await socket.receive()
          handle(message)
          await socket.send(message)
        }
      },
    }
  }),
)
