import { patterns } from './suite.ts'

patterns({ name: 'gRPC', options: () => ({ server: { backend: 'grpc' }, client: { backend: 'grpc' } }) })
