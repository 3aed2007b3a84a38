import type { TransportSettings } from '../options.ts'
import type { Transport, TransportEvents } from '../transport.ts'
import { MqttDialer } from './client.ts'
import { Connections } from './connections.ts'
import { PythonMqttDialer } from '../../python/mqtt.ts'
import { MqttListener } from './server.ts'

/** Links through an MQTT broker, of which the server is one more client. */
export function createMqttTransport(settings: TransportSettings, events: TransportEvents): Transport {
  const connections = new Connections(settings, events)
  const python = settings.wire === 'python' ? new PythonMqttDialer(settings, connections) : undefined
  const dialer = python ?? new MqttDialer(settings, connections)
  let listener: MqttListener | undefined
  return {
    async listen(accept) {
      listener = new MqttListener(settings, events, connections, accept)
      await listener.listen()
      return { host: settings.host, port: settings.port }
    },
    connect: (signal) => dialer.connect(signal),
    close(force) {
      const closed = connections.close(force)
      listener?.close()
      python?.close()
      return closed
    },
  }
}
