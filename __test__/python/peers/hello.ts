// Our half of the hello-world pair, as a process that has to exit by itself: hello.ts PURPOSE OPTIONS
import { createCommunicator } from '../../../ts/index.ts'

const purpose = process.argv[2] as 'server' | 'client'
await using queue = createCommunicator({ purpose, wire: 'python', ...JSON.parse(process.argv[3]) })
queue.on('warning', console.error)
await queue.ready
console.log(`port ${queue.address?.port}`)
if (purpose === 'client') await queue.put('Hello, Server!')
const { peer, data } = await queue.get()
if (purpose === 'server') await queue.put('Hello, Client!', { to: peer })
console.log(data)
