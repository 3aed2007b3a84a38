// Takes one message, blocks its thread, then reads numbered messages and a long one and prints what it saw.
import { createHash } from 'node:crypto'
import { createCommunicator } from '../../../ts/index.ts'

const { options, stall, count } = JSON.parse(process.argv[2])
const queue = createCommunicator<unknown, number | Uint8Array>(options)
let breaks = 0
queue.on('disconnect', () => breaks++)

let inOrder = 0
for (let index = 0; index < count; index++) {
  if ((await queue.get()).data === index) inOrder++
  if (index === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, stall)
}
const long = (await queue.get()).data as Uint8Array
console.log(JSON.stringify({ inOrder, digest: createHash('sha1').update(long).digest('hex'), breaks }))
await queue.close()
