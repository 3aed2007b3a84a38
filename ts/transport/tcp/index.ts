// The pure TypeScript TCP engine.
import { once } from 'node:events'
import net from 'node:net'
import type { Address, TransportSettings } from '../options.ts'
import { FramedLink } from '../framed-link.ts'
import { connectFailed, hostAndPort, listenFailed } from '../link.ts'
import { loadSecurity, type Security, tlsFailure, tlsRefused } from '../tls/security.ts'
import type { Link, Transport, TransportEvents } from '../transport.ts'
import { SocketPipe } from './socket-pipe.ts'
import { vigil } from './busy-poll.ts'

const BACKLOG = 4096

function remoteOf(socket: net.Socket): string {
  return hostAndPort(socket.remoteAddress, socket.remotePort)
}

function loadTls(): Promise<[typeof import('node:tls'), typeof import('../tls/node-options.ts')]> {
  return Promise.all([import('node:tls'), import('../tls/node-options.ts')])
}

export class TcpTransport implements Transport {
  private readonly settings: TransportSettings
  private readonly events: TransportEvents
  private readonly sockets = new Set<net.Socket>()
  private server: net.Server | undefined
  private dialer: Promise<(pipe: SocketPipe) => net.Socket> | undefined
  private closed = false

  constructor(settings: TransportSettings, events: TransportEvents) {
    this.settings = settings
    this.events = events
  }

  async listen(accept: (link: Link) => void): Promise<Address> {
    const { host, port, connection } = this.settings
    const security = await loadSecurity(this.settings.security, 'server')
    const secure = security && (await this.secureServer(security))
    const server = net.createServer({ pauseOnConnect: true, noDelay: true }, (socket) => {
      const pipe = new SocketPipe(remoteOf(socket))
      const link = new FramedLink(pipe, connection)
      if (secure) secure(this.track(socket), pipe, link)
      else this.track(pipe.adopt(socket))
      accept(link)
    })
    try {
      await once(server.listen({ host, port, backlog: BACKLOG, exclusive: true }).unref(), 'listening')
    } catch (cause) {
      throw listenFailed(hostAndPort(host, port), cause)
    }
    server.on('error', (cause) => this.events.warning(listenFailed(hostAndPort(host, port), cause)))
    const bound = server.address() as net.AddressInfo
    this.server = server
    if (this.closed) server.close()
    return { host: bound.address, port: bound.port }
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const { host, port, connection, security } = this.settings
    const dial = await (this.dialer ??= this.makeDialer())
    const pipe = new SocketPipe(hostAndPort(host, port))
    let socket: net.Socket | undefined
    try {
      signal.throwIfAborted()
      socket = this.track(dial(pipe)).setNoDelay(true)
      pipe.attach(socket, security !== undefined)
      await once(socket, security ? 'secureConnect' : 'connect', { signal })
    } catch (error) {
      socket?.destroy()
      const cause: unknown = error instanceof AggregateError ? error.errors[0] : error
      throw tlsFailure(cause, pipe.remote) ?? connectFailed(pipe.remote, cause)
    }
    return new FramedLink(pipe, connection)
  }

  async close(force: boolean): Promise<void> {
    this.closed = true
    this.server?.close()
    const closing = Array.from(this.sockets, (socket) => new Promise((resolve) => socket.once('close', resolve)))
    if (force) for (const socket of this.sockets) socket.destroy()
    await Promise.all(closing)
  }

  rest(spin: number, referenced: boolean): void {
    // One poll after another would keep the process alive.
    if (spin > 0 && referenced) vigil?.expect(spin)
  }

  private track(socket: net.Socket): net.Socket {
    this.sockets.add(socket)
    return socket.unref().once('close', () => this.sockets.delete(socket))
  }

  private async makeDialer(): Promise<(pipe: SocketPipe) => net.Socket> {
    const { host, port } = this.settings
    const security = await loadSecurity(this.settings.security, 'client')
    if (!security) return (pipe) => net.connect({ host, port, onread: pipe.inPlace() })
    const [{ connect }, { clientOptions }] = await loadTls()
    const options = { host, port, ...clientOptions(security, host) }
    return () => connect(options)
  }

  /** Returns the function that starts TLS on an accepted socket. The link exists meanwhile, so its time is limited. */
  private async secureServer(
    security: Security,
  ): Promise<(raw: net.Socket, pipe: SocketPipe, link: FramedLink) => void> {
    const [{ createServer }, { clientFault, contextOptions }] = await loadTls()
    const mutual = security.ca !== undefined
    const shaking = new Map<string, { pipe: SocketPipe; link: FramedLink }>()
    const keyOf = (socket: net.Socket): string => `${remoteOf(socket)} ${socket.localAddress}`
    // Node would drop a client with a bad certificate without a word. The session refuses it with the reason.
    const server = createServer({ ...contextOptions(security), requestCert: mutual, rejectUnauthorized: false })
    server.on('secureConnection', (socket) => {
      const found = shaking.get(keyOf(socket))
      if (!found) return void socket.destroy()
      const reason = mutual && clientFault(socket)
      if (reason) {
        found.link.rejection = tlsRefused(found.pipe.remote, `the client certificate was refused (${reason})`)
      }
      found.pipe.attach(socket, true)
    })
    server.on('tlsClientError', (cause, socket) => {
      const error = tlsFailure(cause, socket.remoteAddress ? remoteOf(socket) : 'a client')
      if (error) this.events.warning(error)
      socket.destroy()
    })
    return (raw, pipe, link) => {
      const key = keyOf(raw)
      shaking.set(key, { pipe, link })
      raw.once('close', () => shaking.delete(key))
      pipe.attach(raw, false)
      server.emit('connection', raw)
    }
  }
}
