// Averages NumPy arrays from Python workers: node server.mjs [WORKERS] [PORT]
import { createServer, NdArray, pickle } from 'net-queue'

const [workers = 2, port = 51966] = process.argv.slice(2).map(Number)
const queue = createServer({ wire: 'python', port, serializer: pickle({ restrict: ['numpy.ndarray'] }) })
queue.on('join', (peer) => void queue.put('send your array', { to: peer }))

try {
  await queue.ready
  console.log(`waiting for ${workers} workers on port ${queue.address.port}`)

  let mean
  for (let count = 0; count < workers; count++) {
    const { peer, data: array } = await queue.get()
    if (!(array instanceof NdArray) || !array.dtype.startsWith('float')) {
      throw new Error(`${peer} sent something other than an array of floats`)
    }
    const { shape, order, data } = array
    mean ??= new NdArray({ shape, order, data: new Float64Array(data.length) })
    if (order !== mean.order || shape.join() !== mean.shape.join()) {
      throw new Error(`${peer} sent an array of another shape or order than the first`)
    }
    for (let i = 0; i < data.length; i++) mean.data[i] = Number(mean.data[i]) + Number(data[i]) / workers
  }

  await queue.put(mean)
  console.log(`sent the mean of ${workers} arrays of shape ${mean.shape.join(' x ')}`)
} finally {
  await queue.close()
}
