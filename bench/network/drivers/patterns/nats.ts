// nats.js: `request`, and core publish and subscribe, with callbacks and JSON. A stream is a run of messages.
import { isIPv6 } from 'node:net'
import { connect, type Msg } from '@nats-io/transport-node'
import { Window } from '../../end/endpoint.ts'
import { FeatureEnd } from '../../end/features.ts'
import { serve } from '../../end/serve.ts'
import type { Job } from '../../protocol.ts'

const PATIENT = { timeout: 30_000 }

serve(async ({ role, host, port, feature }: Job): Promise<FeatureEnd> => {
  const servers = `${isIPv6(host) ? `[${host}]` : host}:${port}`
  const connection = await connect({ servers, reconnect: false, noAsyncTraces: true })
  function listen(subject: string, handle: (message: Msg) => void): void {
    connection.subscribe(subject, {
      callback(error, message) {
        try {
          if (error) throw error
          handle(message)
        } catch (cause) {
          // The library would swallow it.
          void Promise.reject(cause)
        }
      },
    })
  }

  const end = new FeatureEnd()
  const server = role === 'server'
  if (feature === 'topics') {
    const [incoming, outgoing] = server ? ['seen', 'orders.new'] : ['orders.*', 'seen']
    listen(incoming, (message) => end.handle(message.json()))
    end.send = (value) => void connection.publish(outgoing, JSON.stringify(value))
  } else if (server) {
    listen('echo', (message) => {
      const input = message.json()
      message.respond(JSON.stringify(input))
      end.handle(input)
    })
    listen('bulk', (message) => message.respond())
    listen('bytes', (message) => end.handle(message.data))
  } else {
    const window = new Window()
    end.call = (input) => connection.request('echo', JSON.stringify(input), PATIENT).then((reply) => reply.json())
    end.bulk = (bytes) => connection.request('bulk', bytes, PATIENT)
    end.send = (bytes) => {
      connection.publish('bytes', bytes as Uint8Array)
      return window.fills((bytes as Uint8Array).length) ? window.turn(connection.flush()) : undefined
    }
  }
  await connection.flush()
  return end
})
