import type { TransportSettings } from '../options.ts'
import { redialing } from '../redial.ts'
import type { Link, Transport, TransportEvents } from '../transport.ts'
import { GrpcDialer } from './client.ts'
import { GrpcListener } from './server.ts'

/** What another wire adds to the transport. */
export interface GrpcDialect {
  /** Opens a client's links in place of the transport's own dialer. */
  readonly dialer?: Pick<Transport, 'connect' | 'close'>
  /** Adds its methods to a server. */
  serve(listener: GrpcListener, accept: (link: Link) => void): void
}

/** Links as long-lived bidirectional gRPC calls of raw bytes. */
export function createGrpcTransport(
  settings: TransportSettings,
  events: TransportEvents,
  dialect?: GrpcDialect,
): Transport {
  const dialer = dialect?.dialer ?? new GrpcDialer(settings, events)
  let listener: GrpcListener | undefined
  return {
    async listen(accept) {
      listener = new GrpcListener(settings, events, accept)
      dialect?.serve(listener, accept)
      return listener.listen()
    },
    stopListening: () => listener?.stopListening(),
    connect: redialing((signal) => dialer.connect(signal), events),
    close: (force) => (listener ?? dialer).close(force),
  }
}
