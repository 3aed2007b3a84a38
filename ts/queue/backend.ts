// Chooses the transport for a communicator's settings.
import { loadAddon } from '../base/addon.ts'
import { NetQueueError, reasonOf } from '../base/errors.ts'
import type { Route } from '../session/side.ts'
import type { Address } from '../transport/options.ts'
import type { Settings } from './options.ts'
import { NativeTransport } from '../transport/native/index.ts'
import { TcpTransport } from '../transport/tcp/index.ts'
import type { Link, Transport, TransportEvents } from '../transport/transport.ts'

/** The engine in use, and the way to start it. */
export interface Backend {
  readonly engine: 'native' | 'ts'
  open(events: TransportEvents): Route[]
}

interface Choice {
  readonly engine: Backend['engine']
  open(events: TransportEvents): Transport
}

let warned = false

/** Takes the settings for each address. Throws `NO_NATIVE` if they insist on an addon that is not there. */
export function chooseBackend(all: readonly Settings[]): Backend {
  const choices = all.map(choose)
  const open = (events: TransportEvents): Route[] =>
    all.map((settings, index) => ({ address: addressOf(settings), transport: choices[index].open(events) }))
  return { engine: choices[0].engine, open }
}

function addressOf({ host, port, path }: Settings): Address {
  return Object.freeze(path ? { host, port, path } : { host, port })
}

function choose(settings: Settings): Choice {
  const { backend, engine } = settings
  if (backend !== 'tcp') return { engine: 'ts', open: (events) => new Deferred(load(settings, events)) }
  // Named pipes are left to Node.
  if (engine !== 'ts' && !(settings.path && process.platform === 'win32')) {
    const addon = loadAddon()
    if (!(addon instanceof Error))
      return { engine: 'native', open: (events) => new NativeTransport(addon, settings, events) }
    if (engine === 'native') {
      throw new NetQueueError('NO_NATIVE', `${addon.message}; or set engine to 'auto' or 'ts'`, { cause: addon.cause })
    }
    if (!warned) {
      const text = `net-queue is using its slower TypeScript engine, because ${addon.message}`
      process.emitWarning(text, { type: 'NetQueueWarning', code: 'NO_NATIVE' })
    }
    warned = true
  }
  return { engine: 'ts', open: (events) => new TcpTransport(settings, events) }
}

async function load(settings: Settings, events: TransportEvents): Promise<Transport> {
  try {
    const backend = await (settings.backend === 'mqtt' ? import('../python/mqtt.ts') : import('../python/grpc.ts'))
    return backend.createTransport(settings, events)
  } catch (cause) {
    const code = settings.purpose === 'server' ? 'LISTEN' : 'CONNECT'
    const error = new NetQueueError(code, `the ${settings.backend} backend did not start: ${reasonOf(cause)}`, {
      cause,
    })
    events.fatal(cause instanceof NetQueueError ? cause : error)
    throw error
  }
}

/** A transport whose library is still loading. Calls reach it in their order. */
class Deferred implements Transport {
  private readonly loading: Promise<Transport>

  constructor(loading: Promise<Transport>) {
    this.loading = loading
  }

  listen(accept: (link: Link) => void): Promise<Address> {
    return this.loading.then((transport) => transport.listen(accept))
  }

  stopListening(): void {
    void this.loading.then((transport) => transport.stopListening?.(), ignore)
  }

  connect(signal: AbortSignal): Promise<Link> {
    return this.loading.then((transport) => transport.connect(signal))
  }

  close(force: boolean): Promise<void> {
    return this.loading.then((transport) => transport.close(force), ignore)
  }
}

function ignore(): void {}
