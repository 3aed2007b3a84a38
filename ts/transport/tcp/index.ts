// The pure TypeScript engine, for TCP, Unix sockets and named pipes. node:tls is loaded only when it is needed.
import { once } from 'node:events'
import net from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import type { Address, TransportSettings } from '../options.ts'
import { FramedLink } from '../framed-link.ts'
import { listenAt } from '../ipc/listen.ts'
import { connectFailed, hostAndPort, listenFailed, nameOf, wasRefused } from '../link.ts'
import { refuseSelfConnection } from '../self-connection.ts'
import { Renewable } from '../tls/renewal.ts'
import { tlsFailure } from '../tls/security.ts'
import type { Link, Transport, TransportEvents } from '../transport.ts'
import type { TlsAcceptor } from './acceptor.ts'
import { SocketPipe } from './socket-pipe.ts'
import { busyPoll } from '../busy-poll.ts'

const BACKLOG = 4096

export class TcpTransport implements Transport {
  /** The TLS of the connections that are accepted from now on. */
  acceptor: TlsAcceptor | undefined
  private readonly settings: TransportSettings
  private readonly events: TransportEvents
  private readonly sockets = new Set<net.Socket>()
  private readonly serverTls: Renewable<TlsAcceptor> | undefined
  private readonly clientTls: Renewable<ConnectionOptions> | undefined
  private server: net.Server | undefined
  private stopped = false

  constructor(settings: TransportSettings, events: TransportEvents) {
    this.settings = settings
    this.events = events
    const { security, host } = settings
    if (!security) return
    this.serverTls = new Renewable(security, 'server', events, async (loaded) =>
      (await import('./acceptor.ts')).tlsAcceptor(loaded, events),
    )
    this.clientTls = new Renewable(security, 'client', events, async (loaded) =>
      (await import('../tls/node-options.ts')).clientOptions(loaded, host),
    )
  }

  async listen(accept: (link: Link) => void): Promise<Address> {
    this.acceptor = await this.serverTls?.latest()
    const address = await this.bind(this.settings, accept)
    this.serverTls?.watch((acceptor) => (this.acceptor = acceptor))
    return address
  }

  /** Listens with `acceptor` as it is. The native engine calls this when it leaves TLS to Node. */
  async bind(address: Address, accept: (link: Link) => void): Promise<Address> {
    const { host, port, path } = address
    const server = net.createServer({ pauseOnConnect: true, noDelay: true })
    if (path) await listenAt(server, path, this.settings.pathMode, BACKLOG)
    else {
      await once(server.listen({ host, port, backlog: BACKLOG, exclusive: true }).unref(), 'listening').catch(
        (cause) => {
          throw listenFailed(nameOf(address), cause)
        },
      )
    }
    server.on('connection', (socket) => {
      const pipe = new SocketPipe(path ? `a client of ${path}` : hostAndPort(socket.remoteAddress, socket.remotePort))
      const link = this.link(pipe)
      if (this.acceptor) this.acceptor(this.track(socket), pipe, link)
      else this.track(pipe.adopt(socket))
      accept(link)
    })
    server.on('error', (cause) => this.events.warning(listenFailed(nameOf(address), cause)))
    const bound = server.address() as net.AddressInfo
    this.server = server
    if (this.stopped) this.stopListening()
    return path ? { host, port, path } : { host: bound.address, port: bound.port }
  }

  stopListening(): void {
    this.stopped = true
    this.serverTls?.stop()
    this.server?.close()
    this.server = undefined
  }

  async connect(signal: AbortSignal): Promise<Link> {
    return this.dial(await this.clientTls?.latest(), signal)
  }

  /** One attempt, with these TLS options or in the clear. The native engine calls this when it leaves TLS to Node. */
  async dial(tls: ConnectionOptions | undefined, signal: AbortSignal): Promise<Link> {
    const { host, port, path } = this.settings
    const secure = tls && (await import('node:tls')).connect
    const pipe = new SocketPipe(nameOf(this.settings))
    let socket: net.Socket | undefined
    try {
      signal.throwIfAborted()
      const onread = tls ? undefined : pipe.inPlace()
      socket = this.track(path ? net.connect({ path, onread }) : net.connect({ host, port, onread }).setNoDelay(true))
      pipe.attach(socket, !tls)
      await once(socket, 'connect', { signal })
      refuseSelfConnection(socket)
      if (!secure) return this.link(pipe)
      const encrypted = secure({ ...tls, host, socket })
      pipe.attach((socket = this.track(encrypted)), true)
      await once(encrypted, 'secureConnect', { signal })
      return Object.assign(this.link(pipe), { certificate: encrypted.getPeerX509Certificate() })
    } catch (error) {
      socket?.destroy()
      // A name may have addresses that cannot be reached at all, which says less than a refusal by another.
      const cause: unknown =
        error instanceof AggregateError ? (error.errors.find(wasRefused) ?? error.errors[0]) : error
      throw tlsFailure(cause, pipe.remote) ?? connectFailed(pipe.remote, cause)
    }
  }

  async close(force: boolean): Promise<void> {
    this.stopListening()
    const closing = Array.from(this.sockets, (socket) => new Promise((resolve) => socket.once('close', resolve)))
    if (force) for (const socket of this.sockets) socket.destroy()
    await Promise.all(closing)
  }

  rest(spin: number, referenced: boolean): void {
    // One poll after another would keep the process alive.
    if (spin > 0 && referenced) busyPoll?.expect(spin)
  }

  private link(pipe: SocketPipe): FramedLink {
    const link = new FramedLink(pipe, this.settings.connection)
    link.transport = this.settings.path ? 'ipc' : 'tcp'
    return link
  }

  private track(socket: net.Socket): net.Socket {
    this.sockets.add(socket)
    return socket.unref().once('close', () => this.sockets.delete(socket))
  }
}
