import type { TransportSettings } from '../options.ts'
import type { Transport, TransportEvents } from '../transport.ts'
import { GrpcDialer } from './client.ts'
import { PYTHON_METHOD, PythonGrpcDialer, pythonRounds } from '../../python/grpc.ts'
import { GrpcListener } from './server.ts'

/** Links as long-lived bidirectional gRPC calls of raw bytes. */
export function createGrpcTransport(settings: TransportSettings, events: TransportEvents): Transport {
  const dialer = settings.wire === 'python' ? new PythonGrpcDialer(settings) : new GrpcDialer(settings)
  let listener: GrpcListener | undefined
  return {
    async listen(accept) {
      listener = new GrpcListener(settings, events, accept)
      listener.serve(PYTHON_METHOD, pythonRounds(settings, accept))
      return listener.listen()
    },
    connect: (signal) => dialer.connect(signal),
    close: (force) => (listener ?? dialer).close(force),
  }
}
