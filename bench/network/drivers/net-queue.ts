// Our own contenders, on default options and the default serializer.
import { createCommunicator, type Message, type Options } from 'net-queue'
import { Window, type Endpoint, type Handler } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'
import type { Job } from '../protocol.ts'

const VARIANTS: Record<string, Options> = {
  native: { engine: 'native' },
  'native-gc': { engine: 'native' },
  'native-shm': { engine: 'native' },
  'native-ipc': { engine: 'native', connection: { sharedMemory: false } },
  ts: { engine: 'ts' },
  'ts-ipc': { engine: 'ts' },
  mqtt: { backend: 'mqtt' },
  grpc: { backend: 'grpc' },
}
const DEFAULT_MESSAGE_SIZE = 2 ** 30
/** Messages this large are released by hand, except by `native-gc`. */
const RELEASED = 2 ** 16

function options({ variant = 'native', host, port, path, tls, largest }: Job): Options {
  const chosen: Options = { ...VARIANTS[variant], host, port, ...(path && { path }) }
  if (tls) {
    const certificate = Buffer.from(tls.certificate)
    chosen.security = tls.key ? { key: Buffer.from(tls.key), certificate } : { certificate, servername: 'localhost' }
  }
  if (largest >= DEFAULT_MESSAGE_SIZE)
    chosen.connection = { ...chosen.connection, messageSize: 2 * largest, sendBytes: 4 * largest }
  return chosen
}

function recipient(peer: unknown): { to: string } | undefined {
  return peer === undefined ? undefined : { to: peer as string }
}

serve(async (job): Promise<Endpoint<unknown>> => {
  const queue = createCommunicator({ purpose: job.role, ...options(job) })
  await queue.ready
  if (job.variant === 'native-shm' && queue.peers.some((peer) => queue.info(peer)?.transport !== 'shm')) {
    throw new Error('the link has not moved to shared memory')
  }
  const window = new Window()
  const releases = job.variant !== 'native-gc' && job.largest >= RELEASED

  function take(message: Message<unknown>, handle: Handler<unknown>): void {
    handle(message.data, message.peer)
    if (releases) message.release()
  }

  const posting: Pick<Endpoint<unknown>, 'send' | 'post' | 'receive'> = {
    post: (message, to) => void queue.post(message, recipient(to)),
    send: (message) => (queue.post(message) ? undefined : queue.writable()),
    async receive(count, handle) {
      while (count > 0) {
        const messages = await queue.getMany()
        for (const message of messages) take(message, handle)
        count -= messages.length
      }
    },
  }
  const putting: typeof posting = {
    post: (message, to) => void queue.put(message, recipient(to)),
    send(message) {
      const confirmed = queue.put(message)
      return window.fills(message instanceof Uint8Array ? message.length : 0) ? window.turn(confirmed) : undefined
    },
    async receive(count, handle) {
      while (count-- > 0) take(await queue.get(), handle)
    },
  }
  // Not a spread, which would give each of a thousand endpoints a shape of its own, and slow every call of them.
  const { send, post, receive } = job.calls === 'post' ? posting : putting
  return {
    send,
    post,
    receive,
    port: queue.address?.port,
    flush: () => queue.flush(),
    async ping(count, next, handle) {
      while (count-- > 0) {
        await queue.put(next())
        handle((await queue.get()).data)
      }
    },
    async echo(count, handle) {
      while (count-- > 0) {
        const { peer, data } = await queue.get()
        handle(data)
        await queue.put(data, { to: peer })
      }
    },
  }
})
