// A client that retries a free local port is sooner or later given that port as its own, and connects to itself.
import type { Socket } from 'node:net'

/**
 * Call it on a plain socket that has just connected, before TLS or any write. If the socket has reached itself, this
 * closes it and throws `ECONNREFUSED`, since nobody listens there.
 */
export function refuseSelfConnection(socket: Socket): void {
  const { localAddress, localPort, remoteAddress, remotePort } = socket
  if (localPort === undefined || localPort !== remotePort || localAddress !== remoteAddress) return
  // A reset leaves no TIME_WAIT, which would keep the server from binding the port.
  socket.resetAndDestroy()
  throw Object.assign(new Error(`connect ECONNREFUSED ${remoteAddress}:${remotePort}`), { code: 'ECONNREFUSED' })
}
