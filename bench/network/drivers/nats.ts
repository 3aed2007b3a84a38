// nats.js: core publish and subscribe through nats-server, with a callback, which is faster than its iterator.
import { isIPv6 } from 'node:net'
import { connect } from '@nats-io/transport-node'
import { Inbox, Window, withJson } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'

let opened = 0

serve(
  withJson(async ({ role, host, port, clients }) => {
    const inbox = new Inbox()
    const window = new Window()
    // Only the subject tells several clients apart.
    const several = clients > 1
    const [all, own] = several ? ['u.*', `u.${opened++}`] : ['u', 'u']
    const [incoming, outgoing] = role === 'server' ? [all, 'd'] : ['d', own]
    const servers = `${isIPv6(host) ? `[${host}]` : host}:${port}`
    const connection = await connect({ servers, reconnect: false, noAsyncTraces: true })
    connection.subscribe(incoming, {
      callback(error, message) {
        try {
          if (error) throw error
          inbox.deliver(message.data, several && role === 'server' ? message.subject : undefined)
        } catch (cause) {
          // The library would swallow it.
          void Promise.reject(cause)
        }
      },
    })
    await connection.flush()
    return {
      receive: inbox.receive,
      post: (message) => connection.publish(outgoing, message),
      send(message) {
        connection.publish(outgoing, message)
        return window.fills(message.length) ? window.turn(connection.flush()) : undefined
      },
    }
  }),
)
