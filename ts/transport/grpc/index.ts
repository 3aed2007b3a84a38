import type { Settings } from '../../options.ts'
import type { Transport, TransportEvents } from '../transport.ts'
import { GrpcDialer } from './client.ts'
import { GrpcListener } from './server.ts'

/** Links as long-lived bidirectional gRPC calls of raw bytes. */
export function createGrpcTransport(settings: Settings, events: TransportEvents): Transport {
  const dialer = new GrpcDialer(settings)
  let listener: GrpcListener | undefined
  return {
    async listen(accept) {
      listener = new GrpcListener(settings, events, accept)
      return listener.listen()
    },
    connect: (signal) => dialer.connect(signal),
    ref() {},
    close: (force) => (listener ?? dialer).close(force),
  }
}
