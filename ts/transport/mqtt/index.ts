import type { TransportSettings } from '../options.ts'
import { redialing } from '../redial.ts'
import type { Transport, TransportEvents } from '../transport.ts'
import { MqttDialer } from './client.ts'
import { Connections } from './connections.ts'
import type { Dialer, MqttDialect } from './dialect.ts'
import { MqttListener } from './server.ts'

/** Links through an MQTT broker, of which the server is one more client. */
export function createMqttTransport(
  settings: TransportSettings,
  events: TransportEvents,
  dialect?: MqttDialect,
): Transport {
  const connections = new Connections(settings, events)
  const dialer: Dialer = dialect?.dialer?.(connections) ?? new MqttDialer(settings, connections)
  let listener: MqttListener | undefined
  return {
    async listen(accept) {
      listener = new MqttListener(settings, events, connections, accept, dialect)
      await listener.listen()
      return { host: settings.host, port: settings.port }
    },
    stopListening: () => listener?.stopListening(),
    connect: redialing((signal) => dialer.connect(signal), events),
    close(force) {
      const closed = connections.close(force)
      listener?.stopListening()
      dialer.close?.()
      return closed
    },
  }
}
