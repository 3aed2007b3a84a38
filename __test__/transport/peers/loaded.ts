// Passes a message over one backend, and prints which of the backends' libraries were loaded.
import { createRequire } from 'node:module'
import { createClient, createServer } from '../../../ts/index.ts'

const options = JSON.parse(process.argv[2])
const server = createServer(options)
await server.ready
const client = createClient({ ...options, ...server.address })
await client.put('hello')
await server.get()
await Promise.all([client.close(), server.close()])

const files = Object.keys(createRequire(import.meta.url).cache).map((file) => file.replaceAll('\\', '/'))
const loaded = (name: string) => files.some((file) => file.includes(`/node_modules/${name}/`))
console.log(JSON.stringify(['mqtt', '@grpc/grpc-js'].filter(loaded)))
