import type { Socket } from 'node:net'
import type { FramedLink } from '../framed-link.ts'
import { hostAndPort } from '../link.ts'
import { clientFault, tlsServer } from '../tls/node-options.ts'
import { clientRefused, type Security, tlsFailure } from '../tls/security.ts'
import type { TransportEvents } from '../transport.ts'
import type { SocketPipe } from './socket-pipe.ts'

/** Starts TLS on an accepted socket. Its link exists meanwhile, so the session's time limit covers the handshake. */
export type TlsAcceptor = (raw: Socket, pipe: SocketPipe, link: FramedLink) => void

export function tlsAcceptor(security: Security, events: TransportEvents): TlsAcceptor {
  const server = tlsServer(security)
  const handshaking = new Map<unknown, { pipe: SocketPipe; link: FramedLink }>()
  const remoteOf = (socket: Socket): string => hostAndPort(socket.remoteAddress, socket.remotePort)
  // The clients of a Unix socket have no addresses, and only `_parent` leads from a TLS socket to the plain one.
  const keyOf = (socket: Socket): unknown =>
    socket.remoteAddress ? `${remoteOf(socket)} ${socket.localAddress}` : (Reflect.get(socket, '_parent') ?? socket)
  server.on('secureConnection', (socket) => {
    const found = handshaking.get(keyOf(socket))
    if (!found) return void socket.destroy()
    const { pipe, link } = found
    const fault = security.ca && clientFault(socket)
    if (fault) link.rejection = clientRefused(pipe.remote, fault)
    else link.certificate = socket.getPeerX509Certificate()
    pipe.attach(socket, true)
  })
  server.on('tlsClientError', (cause, socket) => {
    const error = tlsFailure(cause, socket.remoteAddress ? remoteOf(socket) : 'a client')
    if (error) events.warning(error)
    socket.destroy()
  })
  return (raw, pipe, link) => {
    const key = keyOf(raw)
    handshaking.set(key, { pipe, link })
    raw.once('close', () => handshaking.delete(key))
    pipe.attach(raw, false)
    server.emit('connection', raw)
  }
}
