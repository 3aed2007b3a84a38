import { spawn } from 'node:child_process'
import { once } from 'node:events'
import net from 'node:net'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import type { ExecutionContext } from 'ava'
import mqtt from 'mqtt'
import { createClient, createServer, type Options } from '../../ts/index.ts'
import { resolveSettings } from '../../ts/queue/settings.ts'
import { chooseBackend } from '../../ts/queue/backend.ts'
import type { Link } from '../../ts/transport/transport.ts'
import { LOOPBACK, type Service } from '../support/daemon.ts'

/** A server program, a server or a client that ends with the test. */
export async function service(t: ExecutionContext, starting: Promise<Service>) {
  const started = await starting
  t.teardown(() => started.stop())
  return started
}

export function server(t: ExecutionContext, options: Options) {
  const queue = createServer<unknown, unknown>(options)
  t.teardown(() => queue.destroy())
  return queue.on('lost', () => {})
}

export function client(t: ExecutionContext, options: Options) {
  const queue = createClient<unknown, unknown>(options)
  t.teardown(() => queue.destroy())
  return queue.on('lost', () => {})
}

export type Queue = ReturnType<typeof client>

export const onBroker = ({ port }: { port: number }, options = {}, topicPrefix = 'jobs') =>
  ({ backend: 'mqtt', port, mqtt: { topicPrefix, options } }) satisfies Options

/** A transport with no session above it. It collects the links that it accepts, and what it reports. */
export function transport(t: ExecutionContext, purpose: 'server' | 'client', options: Options) {
  const links: Link[] = []
  const reports: Error[] = []
  const report = (error: Error) => void reports.push(error)
  const [{ transport: opened }] = chooseBackend([resolveSettings({ ...options, purpose })]).open({
    warning: report,
    fatal: report,
  })
  t.teardown(() => opened.close(true))
  return {
    links,
    reports,
    listen: (accepted?: (link: Link) => void) => opened.listen((link) => (links.push(link), accepted?.(link))),
    connect: () => opened.connect(new AbortController().signal),
    stopListening: () => opened.stopListening!(),
    close: (force: boolean) => opened.close(force),
  }
}

/** The bare library on the same broker. */
export async function bystander(t: ExecutionContext, { port }: { port: number }, options = {}) {
  const connection = await mqtt.connectAsync({ host: LOOPBACK, port, reconnectPeriod: 0, ...options })
  t.teardown(() => void connection.end(true))
  return connection.on('error', () => {})
}

/** Listens on a free port until the test ends. */
export async function listening(t: ExecutionContext, listener: net.Server) {
  const sockets = new Set<net.Socket>()
  listener.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
  await once(listener.listen(0, LOOPBACK), 'listening')
  t.teardown(() => {
    listener.close()
    for (const socket of sockets) socket.destroy()
  })
  return (listener.address() as net.AddressInfo).port
}

/** Message `index` of a run: mostly short, now and then longer than a piece. */
const numbered = (index: number) => Buffer.alloc(index % 50 === 49 ? 700_000 : 4 + (index % 300), `${index},`)

/** Sends `count` messages each way at once, and checks that each arrives once and in order. */
export async function exchange(
  t: ExecutionContext,
  a: Queue,
  b: Queue,
  count: number,
  progress?: (index: number) => unknown,
) {
  await Promise.all([a.ready, b.ready])
  const oneWay = async (from: Queue, to: Queue) => {
    for (let index = 0; index < count; index++) void from.put(numbered(index))
    void from.put('last')
    for (let index = 0; index < count; index++) {
      const { data } = await to.get()
      if (!numbered(index).equals(data as Buffer)) throw new Error(`message ${index} is not the one that was sent`)
      if (to === a) await progress?.(index)
    }
    t.is((await to.get()).data, 'last')
    await from.flush()
  }
  await Promise.all([oneWay(a, b), oneWay(b, a)])
}

/** Options that keep a transfer in step with its reader, so that it is still under way when a test interferes. */
export const NARROW = { connection: { queueBytes: 1 << 20 } }

/** Runs a program of peers/ with JSON for its argument. `next` reads a line of JSON that it printed. */
export function peer(t: ExecutionContext, name: string, argument: unknown, env = {}) {
  const program = fileURLToPath(new URL(`peers/${name}.ts`, import.meta.url))
  const child = spawn(process.execPath, ['--import=tsx', program, JSON.stringify(argument)], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, ...env },
  })
  t.teardown(() => void child.kill('SIGKILL'))
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  return { child, exited: once(child, 'exit'), next: async () => JSON.parse((await lines.next()).value) }
}
