import { InterceptingCall, ServerInterceptingCall } from '@grpc/grpc-js'
import { tlsPair } from '../support/certificates.ts'
import { conformance, cutting, type Rig } from './index.ts'

const rig = (name: string, sides: () => { server: object; client: object }): Rig => ({
  name,
  options() {
    const { server, client } = sides()
    return { server: { backend: 'grpc', ...server }, client: { backend: 'grpc', ...client } }
  },
})

const plain = rig('gRPC', () => ({ server: {}, client: {} }))
conformance(plain)
cutting(plain)
cutting(
  rig('gRPC, TLS', () => {
    const { server, client } = tlsPair()
    return { server: { security: server }, client: { security: client } }
  }),
)
// With interceptors, every message goes through the library.
cutting(
  rig('gRPC, interceptors', () => ({
    server: { grpc: { options: { interceptors: [(_, call) => new ServerInterceptingCall(call)] } } },
    client: { grpc: { options: { interceptors: [(options, next) => new InterceptingCall(next(options))] } } },
  })),
)
