// Gets ready, prints its ID, and stays until it is killed.
import { createCommunicator } from '../../../ts/index.ts'

const queue = createCommunicator(JSON.parse(process.argv[2]))
await queue.ready
console.log(JSON.stringify(queue.id))
