// The Python package's own hello-world pair, with either half replaced by ours, each in a process of its own.
import { fileURLToPath } from 'node:url'
import type { ExecutionContext } from 'ava'
import { hasMosquitto } from '../support/brokers.ts'
import { freePort } from '../support/daemon.ts'
import { cleanExit, python, pythonTest, start, type Program } from './python.ts'
import { GRPC, MQTT, Route, title, WAYS } from './routes.ts'

function ours(t: ExecutionContext, route: Route, purpose: 'server' | 'client'): Program {
  const file = fileURLToPath(new URL('peers/hello.ts', import.meta.url))
  return start(t, process.execPath, ['--import=tsx', file, purpose, JSON.stringify(route.options(purpose))])
}

const secured = WAYS.filter((way) => way !== MQTT || hasMosquitto()).map((way) => ({ ...way, tls: true }))

for (const way of [...WAYS, ...secured]) {
  pythonTest(`${title(way)}: our client greets the Python server`, async (t) => {
    const route = await Route.open(t, way)
    const server = await route.python('server', 'hello')
    t.is((await cleanExit(t, ours(t, route, 'client'))).at(-1), 'Hello, Client!')
    t.deepEqual(await cleanExit(t, server), ['ready', 'Hello, Server!', 'closed'])
  })

  // The Python gRPC client never polls, so it cannot wait for an answer. wire.test.ts covers what it can do.
  if (way.backend === 'grpc') continue
  pythonTest(`${title(way)}: the Python client greets our server`, async (t) => {
    const route = await Route.open(t, way)
    const server = ours(t, route, 'server')
    route.port = Number((await server.printed(/port (\d+)\n/))[1])
    t.deepEqual(await cleanExit(t, await route.python('client', 'hello')), ['ready', 'Hello, Client!', 'closed'])
    t.is((await cleanExit(t, server)).at(-1), 'Hello, Server!')
  })
}

// When a newer release makes this fail, test gRPC like the other backends and update docs/guide/python.md.
pythonTest(`${title(GRPC)}: the pinned Python package cannot start this backend through its own API`, async (t) => {
  const { code, stderr } = await python(t, 'peer.py', 'hello', 'grpc', 'server', await freePort()).exited
  t.is(code, 1)
  t.regex(stderr, /No module named 'net_queue\.grpc'/)
})
