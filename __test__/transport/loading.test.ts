import test from 'ava'
import { startAedes } from '../support/brokers.ts'
import { peer, service } from './support.ts'

const LIBRARIES = { tcp: [], mqtt: ['mqtt'], grpc: ['@grpc/grpc-js'] }

for (const [backend, libraries] of Object.entries(LIBRARIES)) {
  test(`a ${backend} program loads ${libraries[0] ?? 'neither library'} and no other, and exits by itself`, async (t) => {
    const port = backend === 'mqtt' ? (await service(t, startAedes())).port : 0
    const program = peer(t, 'loaded', { backend, port })
    t.deepEqual(await program.next(), libraries)
    t.deepEqual(await program.exited, [0, null])
  })
}
