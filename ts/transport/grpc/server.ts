import type { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import type { Http2Server, ServerHttp2Session } from 'node:http2'
import net from 'node:net'
import type tls from 'node:tls'
import { Server, ServerCredentials, status, type ServerDuplexStream } from '@grpc/grpc-js'
import { timeout } from '../../base/clock.ts'
import type { NetQueueError } from '../../base/errors.ts'
import type { Address, TransportSettings } from '../options.ts'
import { FramedLink } from '../framed-link.ts'
import { END_TIMEOUT, hostAndPort, linkBroke, listenFailed } from '../link.ts'
import { Renewable } from '../tls/renewal.ts'
import { tlsFailure, tlsRefused, type Security } from '../tls/security.ts'
import { clientFault, tlsServer } from '../tls/node-options.ts'
import type { Link, TransportEvents } from '../transport.ts'
import { asIs, CERTIFICATE_REFUSED, channelOptions, GREETING, METHOD, NOT_LISTENING, pieceSize } from './method.ts'
import { GrpcPipe } from './pipe.ts'

export type Call = ServerDuplexStream<Buffer, Buffer>

/** An accepted socket. A proxy may put several calls on one. */
export interface Caller {
  readonly socket: net.Socket
  readonly remote: string
  /** Calls under way, and calls ever made. */
  calls: number
  served: number
  /** One link spans its calls, so it may make more after the server has stopped listening. */
  polling?: boolean
  session?: ServerHttp2Session
  certificate?: X509Certificate
  /** Why its certificate was refused, if it was. */
  refusal?: string
  /** Destroys it unless a call comes. */
  idle?: NodeJS.Timeout
}

/** How long a connection may stay without a call, its TLS handshake included. */
const IDLE_TIME = 10_000
const BACKLOG = 4096

/** As grpc-js writes it in `getPeer`. */
const peerOf = (socket: net.Socket): string => `${socket.remoteAddress}:${socket.remotePort}`

/**
 * A gRPC server. It listens by itself and hands the sockets to grpc-js, which has no way to let the process exit,
 * to say why a bind or a handshake failed, or to drop one connection.
 */
export class GrpcListener {
  readonly #settings: TransportSettings
  readonly #events: TransportEvents
  readonly #grpc: Server
  readonly #inject: (socket: net.Socket) => void
  readonly #callers = new Map<string, Caller>()
  #binding: Promise<Address> | undefined
  #listener: net.Server | undefined
  #state: 'listening' | 'stopped' | 'closed' = 'listening'

  constructor(settings: TransportSettings, events: TransportEvents, accept: (link: Link) => void) {
    this.#settings = settings
    this.#events = events
    const options = channelOptions(settings, {})
    this.#grpc = new Server(options)
    this.#inject = this.#grpc.createConnectionInjector(ServerCredentials.createInsecure()).injectConnection
    for (const server of http2Servers(this.#grpc)) {
      widenWindow(server, Number(options['grpc-node.flow_control_window']))
      server.on('session', (session) => {
        const caller = session.destroyed ? undefined : this.#callers.get(peerOf(session.socket))
        if (caller) caller.session = session
      })
    }
    this.serve(METHOD, (call, caller) => accept(this.#link(call, caller)))
  }

  /** Adds a bidirectional method of raw bytes. A caller whose certificate was refused never reaches `handler`. */
  serve(path: string, handler: (call: Call, caller: Caller) => void): void {
    const admit = (call: Call): void => {
      const caller = this.#callers.get(call.getPeer())
      if (caller?.refusal) return void call.emit('error', { code: status.UNAUTHENTICATED, details: caller.refusal })
      const welcome = this.#state === 'listening' || (this.#state === 'stopped' && caller?.polling)
      if (!caller || !welcome) return void call.emit('error', { code: status.UNAVAILABLE, details: NOT_LISTENING })
      caller.calls++
      caller.served++
      caller.idle?.close()
      call.once('close', () => --caller.calls === 0 && this.#rest(caller))
      handler(call, caller)
    }
    this.#grpc.register(path, admit, asIs, asIs, 'bidi')
  }

  listen(): Promise<Address> {
    return (this.#binding = this.#bind())
  }

  async #bind(): Promise<Address> {
    const { host, port, security } = this.#settings
    const files = security && new Renewable(security, 'server', this.#events, (loaded) => this.#secureServer(loaded))
    let secure = await files?.latest()
    const listener = net.createServer({ noDelay: true }, (socket) => {
      const key = peerOf(socket)
      const caller: Caller = {
        socket,
        remote: hostAndPort(socket.remoteAddress, socket.remotePort),
        calls: 0,
        served: 0,
      }
      this.#callers.set(key, caller)
      this.#rest(caller)
      socket.unref().on('error', () => {})
      socket.once('close', () => {
        caller.idle?.close()
        if (this.#callers.get(key) === caller) this.#callers.delete(key)
      })
      if (secure) secure.emit('connection', socket)
      else this.#inject(socket)
    })
    const failed = (cause: unknown): NetQueueError => listenFailed(hostAndPort(host, port), cause)
    try {
      await once(listener.listen({ host, port, backlog: BACKLOG, exclusive: true }).unref(), 'listening')
    } catch (cause) {
      throw failed(cause)
    }
    this.#listener = listener.on('error', (cause) => this.#events.warning(failed(cause)))
    files?.watch((renewed) => (secure = renewed))
    listener.once('close', () => files?.stop())
    const bound = listener.address() as net.AddressInfo
    if (this.#state !== 'listening') listener.close()
    return { host: bound.address, port: bound.port }
  }

  /** Frees the port, and tells each connection to make no new call, so that a proxy takes those elsewhere. */
  stopListening(): void {
    if (this.#state !== 'listening') return
    this.#state = 'stopped'
    this.#listener?.close()
    for (const { session, socket, calls, polling } of this.#callers.values()) {
      if (session && !polling) session.close()
      else if (calls === 0) socket.destroy()
    }
  }

  /** Lets the calls end and their connections close, up to a deadline, and then forces them. */
  async close(force: boolean): Promise<void> {
    this.#state = 'closed'
    await this.#binding?.catch(() => {})
    this.#listener?.close()
    const sockets = Array.from(this.#callers.values(), ({ socket }) => socket)
    const closed = Promise.all(sockets.map((socket) => new Promise((resolve) => socket.once('close', resolve))))
    const cut = (): void => sockets.forEach((socket) => socket.destroy())
    const deadline = timeout(cut, END_TIMEOUT).unref()
    if (force) cut()
    else this.#grpc.tryShutdown(() => {})
    await closed
    deadline.close()
    this.#grpc.forceShutdown()
  }

  #rest(caller: Caller): void {
    if (!caller.socket.destroyed) caller.idle = timeout(() => caller.socket.destroy(), IDLE_TIME).unref()
  }

  #link(call: Call, caller: Caller): Link {
    call.write(GREETING)
    const abort = (lent: boolean): void => {
      // A status queues behind data, which a dead peer never takes, and only closing the socket stops a write.
      if (caller.calls === 1 || lent) caller.socket.destroy()
      else if (!call.destroyed) call.emit('error', { code: status.UNAVAILABLE, details: 'the server dropped the link' })
      call.resume()
    }
    const { remote, socket } = caller
    const pipe = new GrpcPipe(
      call,
      { remote, socket, abort, alone: () => caller.served === 1 },
      pieceSize(this.#settings),
    )
    call.once('end', () => {
      pipe.finish()
      call.end()
    })
    call.once('close', () => pipe.finish(call.writableEnded ? undefined : linkBroke(caller.remote, 'the call was cut')))
    return Object.assign(new FramedLink(pipe, this.#settings.connection), { certificate: caller.certificate })
  }

  #secureServer(security: Security): tls.Server {
    const mutual = security.ca !== undefined
    const server = tlsServer(security, ['h2']).on('secureConnection', (socket) => {
      const caller = this.#callers.get(peerOf(socket))
      socket.on('error', () => {})
      if (!caller) return void socket.destroy()
      const reason = mutual && clientFault(socket)
      if (reason) {
        caller.refusal = `${CERTIFICATE_REFUSED} (${reason})`
        this.#events.warning(tlsRefused(caller.remote, caller.refusal))
      } else if (mutual) caller.certificate = socket.getPeerX509Certificate()
      this.#inject(socket)
    })
    return server.on('tlsClientError', (cause, socket) => {
      const error = tlsFailure(cause, 'a client')
      if (error) this.#events.warning(error)
      socket.destroy()
    })
  }
}

/** Where grpc-js 1.14 keeps them. Should that change, links still work, with HTTP/2's small window and no GOAWAY. */
function http2Servers(grpc: Server): Iterable<Http2Server> {
  const servers = (grpc as unknown as { http2Servers?: unknown }).http2Servers
  return servers instanceof Map ? servers.keys() : []
}

/** grpc-js 1.14 applies `grpc-node.flow_control_window` to clients only. */
function widenWindow(server: Http2Server, size: number): void {
  if (!Number.isInteger(size) || size <= 0xffff || size >= 2 ** 31) return
  server.updateSettings({ initialWindowSize: size })
  server.on('session', (session) => session.destroyed || session.setLocalWindowSize(size))
}
