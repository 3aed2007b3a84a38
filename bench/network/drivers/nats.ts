// nats.js: core publish and subscribe through nats-server, with a callback, which is faster than its iterator.
import { isIPv6 } from 'node:net'
import { connect } from '@nats-io/transport-node'
import { Inbox, Window, withJson } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'

serve(
  withJson(async ({ role, host, port }) => {
    const inbox = new Inbox()
    const window = new Window()
    const [incoming, outgoing] = role === 'server' ? ['u', 'd'] : ['d', 'u']
    const servers = `${isIPv6(host) ? `[${host}]` : host}:${port}`
    const connection = await connect({ servers, reconnect: false, noAsyncTraces: true })
    connection.subscribe(incoming, {
      callback(error, message) {
        try {
          if (error) throw error
          inbox.deliver(message.data)
        } catch (cause) {
          // The library would swallow it.
          void Promise.reject(cause)
        }
      },
    })
    await connection.flush()
    return {
      receive: inbox.receive,
      send(message) {
        connection.publish(outgoing, message)
        return window.fills(message.length) ? window.turn(connection.flush()) : undefined
      },
    }
  }),
)
