// ws: binary frames, no compression, and a mask of zeros, which lets both sides skip masking.
import { once } from 'node:events'
import { isIPv6, type AddressInfo } from 'node:net'
import { WebSocket, WebSocketServer } from 'ws'
import { Inbox, Window, withJson, type Endpoint } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'

serve(
  withJson(async ({ role, host, port }) => {
    const inbox = new Inbox()
    const window = new Window()
    const sockets: WebSocket[] = []
    const adopt = (socket: WebSocket): void => {
      sockets.push(socket.on('message', (data: Buffer) => inbox.deliver(data, socket)))
    }
    const endpoint: Endpoint = {
      receive: inbox.receive,
      post: (message, to = sockets[0]) => (to as WebSocket).send(message),
      send(message) {
        if (window.fills(message.length)) {
          const written = sockets.map((socket) => new Promise((resolve) => socket.send(message, resolve)))
          return window.turn(Promise.all(written))
        }
        for (const socket of sockets) socket.send(message)
        return undefined
      },
    }
    if (role === 'server') {
      const server = new WebSocketServer({ host, port, perMessageDeflate: false }).on('connection', adopt)
      await once(server, 'listening')
      return { ...endpoint, port: (server.address() as AddressInfo).port }
    }
    const url = `ws://${isIPv6(host) ? `[${host}]` : host}:${port}`
    adopt(new WebSocket(url, { perMessageDeflate: false, generateMask: (mask) => mask.fill(0) }))
    await once(sockets[0], 'open')
    return endpoint
  }),
)
