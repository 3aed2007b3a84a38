// What the manual calls the contenders.

/** Node's own sockets, in the order in which one stands for `node:net` on a workload. */
export const PLAIN_NODE = ['node:net-ipc', 'node:tls', 'node:net']

export const LIBRARIES: Record<string, string> = {
  zeromq: 'zeromq.js',
  'zeromq-ipc': 'zeromq.js',
  ws: 'ws',
  nats: 'nats.js',
  'grpc-js': 'grpc-js',
}

export const OURS: Record<string, string> = {
  'native-shm': 'net-queue (shm)',
  native: 'net-queue',
  ts: 'net-queue (ts)',
}
