// mqtt.js alone: one publish a message at QoS 0, its fastest, through a broker that is set to drop nothing.
import type { Socket } from 'node:net'
import { connectAsync } from 'mqtt'
import { Inbox, Window, withJson } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'

serve(
  withJson(async ({ role, host, port }) => {
    const inbox = new Inbox()
    const window = new Window()
    const [incoming, outgoing] = role === 'server' ? ['u', 'd'] : ['d', 'u']
    const client = await connectAsync({ host, port, protocol: 'mqtt', reconnectPeriod: 0 })
    const socket = client.stream as Socket
    socket.setNoDelay().setMaxListeners(0)
    client.on('message', (_, payload) => inbox.deliver(payload))
    await client.subscribeAsync(incoming)
    return {
      receive: inbox.receive,
      send(message) {
        if (window.fills(message.length)) return window.turn(client.publishAsync(outgoing, message as Buffer))
        client.publish(outgoing, message as Buffer)
        return undefined
      },
    }
  }),
)
