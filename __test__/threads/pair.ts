import type { ExecutionContext } from 'ava'
import { createClient, createServer, type Options } from '../../ts/index.ts'

/** A connected server and client, which end with the test. */
export async function pair(t: ExecutionContext, both: Options = {}, ofServer: Options = {}, ofClient: Options = {}) {
  const server = createServer({ port: 0, ...both, ...ofServer })
  t.teardown(() => server.destroy())
  await server.ready
  const client = createClient({ ...both, ...ofClient, port: server.address!.port })
  t.teardown(() => client.destroy())
  await client.ready
  return { server, client }
}

/** One more client of `server`. */
export async function join(t: ExecutionContext, server, options: Options = {}) {
  const client = createClient({ ...options, port: server.address.port })
  t.teardown(() => client.destroy())
  await client.ready
  return client
}

export const range = (from: number, to: number): number[] => Array.from({ length: to - from }, (_, i) => from + i)

/** The data of the next `count` messages. */
export async function read(queue, count: number) {
  const all = []
  while (all.length < count) all.push((await queue.get()).data)
  return all
}
