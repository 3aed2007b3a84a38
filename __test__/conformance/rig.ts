import { join } from 'node:path'
import type { ExecutionContext } from 'ava'
import { createClient, createServer, type Options } from '../../ts/index.ts'
import { tlsPair } from '../support/certificates.ts'
import { FaultyProxy } from '../support/proxy.ts'
import { scratch } from '../support/scratch.ts'

/** How to put a server and its clients on one backend. */
export interface Rig {
  readonly name: string
  /** It uses Unix sockets, each named after the port that a test asks for. */
  readonly local?: boolean
  /** Called for each test. A brokered backend gives the broker's `port`, and a topic prefix of the test's own. */
  options(t: ExecutionContext): Promise<{ server: Options; client: Options }> | { server: Options; client: Options }
}

export const ENGINES = ['native', 'ts'] as const

export function tcpRig(server: 'native' | 'ts', client: 'native' | 'ts' = server, tls = false): Rig {
  return {
    name: `${server} server, ${client} client${tls ? ', TLS' : ''}`,
    options() {
      const security = tls ? tlsPair() : undefined
      return {
        server: { engine: server, security: security?.server },
        client: { engine: client, security: security?.client },
      }
    },
  }
}

export function pathRig(server: 'native' | 'ts', client = server, { tls = false, sharedMemory = false } = {}): Rig {
  const { name, options } = tcpRig(server, client, tls)
  const connection = { sharedMemory: sharedMemory && 'auto' }
  return {
    name: `${name}, ${sharedMemory ? 'shared memory' : 'Unix socket'}`,
    local: true,
    async options(t) {
      const sides = await options(t)
      return { server: { ...sides.server, connection }, client: { ...sides.client, connection } }
    },
  }
}

function merge(base, extra) {
  return {
    ...base,
    ...extra,
    connection: { ...base.connection, ...extra.connection },
    session: { ...base.session, ...extra.session },
  }
}

/** Makes one test's communicators, and destroys them after it. */
export async function site(t: ExecutionContext, rig: Rig) {
  const options = await rig.options(t)
  const folder = rig.local ? scratch(t) : undefined
  let sockets = 0
  const pathOf = (port: number) => join(folder, `${port}.sock`)
  const placed = (side, extra) => {
    const all = merge({ ...side, port: made.port }, extra)
    return folder ? { ...all, path: pathOf(all.port) } : all
  }
  const own = (queue) => {
    // Losses are expected here; the tests that care about them listen too.
    queue.on('lost', () => {})
    t.teardown(() => queue.destroy())
    return queue
  }
  const made = {
    /** Where clients connect. A test may set it before it starts a server there. */
    port: options.server.port ?? 0,
    brokered: options.server.port !== undefined,
    async server(extra = {}) {
      if (folder) made.port ||= ++sockets
      const server = own(createServer(placed(options.server, extra)))
      await server.ready
      if (!folder) made.port = server.address.port
      return server
    },
    client: (extra = {}) => own(createClient(placed(options.client, extra))),
    async proxy() {
      const proxy = await (folder ? FaultyProxy.at(pathOf(++sockets), pathOf(made.port)) : FaultyProxy.start(made.port))
      if (folder) proxy.port = sockets
      t.teardown(() => proxy.stop())
      return proxy
    },
  }
  return made
}

/** A server and one connected client. */
export async function pair(t: ExecutionContext, rig: Rig, serverOptions = {}, clientOptions = serverOptions) {
  const place = await site(t, rig)
  const server = await place.server(serverOptions)
  const client = place.client(clientOptions)
  await client.ready
  return { server, client, place }
}

/** The data of the next `count` messages. */
export async function read(queue, count: number, options = {}) {
  const values = []
  while (values.length < count) {
    for (const { data } of await queue.getMany({ ...options, max: count - values.length })) values.push(data)
  }
  return values
}
