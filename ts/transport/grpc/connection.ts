import { once } from 'node:events'
import { isIPv4, type Socket } from 'node:net'
import { connect, type ConnectionOptions } from 'node:tls'
import {
  CallCredentials,
  ChannelCredentials,
  Client,
  status,
  type experimental,
  type StatusObject,
} from '@grpc/grpc-js'
import { NetQueueError } from '../../base/errors.ts'
import type { TransportSettings } from '../options.ts'
import { connectFailed, hostAndPort, linkBroke } from '../link.ts'
import { nobodyListens } from '../redial.ts'
import { refuseSelfConnection } from '../self-connection.ts'
import { tlsFailure, tlsRefused } from '../tls/security.ts'
import { CERTIFICATE_REFUSED, channelOptions, NOT_LISTENING } from './method.ts'

/**
 * A client's channel, used for one connection. It is its own credentials because that is where grpc-js shows the
 * socket: TLS then verifies as it does on TCP, its errors keep their codes, and closing needs no help from the peer.
 */
export class GrpcConnection extends ChannelCredentials {
  readonly remote: string
  readonly client: Client
  readonly #tls: ConnectionOptions | undefined
  #socket: Socket | undefined
  #tlsError: NetQueueError | undefined
  #closed = false

  constructor(settings: TransportSettings, tls: ConnectionOptions | undefined) {
    super()
    this.remote = hostAndPort(settings.host, settings.port)
    this.#tls = tls
    const options = channelOptions(settings, {
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.service_config_disable_resolution': 1,
    })
    // The library's DNS resolver uses the global timers even for an address, and a test may have faked those.
    const target = `${isIPv4(settings.host) ? 'ipv4' : 'dns'}:${this.remote}`
    this.client = new Client(target, this, options)
    if (!options.channelFactoryOverride) return
    const channel = this.client.getChannel()
    const { internalChannel } = channel as unknown as { internalChannel?: { credentials: unknown } }
    if (channel.getTarget() === target && (!tls || internalChannel?.credentials === this)) return
    this.close()
    const text = 'channelFactoryOverride in grpc.options must keep the address and the credentials that it is given'
    throw new NetQueueError('PROTOCOL', `${text}; use the options host, port and security`)
  }

  get socket(): Socket | undefined {
    return this.#socket
  }

  /** Call it once a call is under way, which is when the library makes the socket hold the process. */
  unref(): void {
    this.#socket?.unref()
  }

  close(): void {
    this.#closed = true
    this.client.close()
    this.#socket?.destroy()
  }

  /** The error for a call that ended with this status, before or after the server had `answered`. */
  explain({ code, details }: StatusObject, answered: boolean): NetQueueError {
    const { remote } = this
    if (this.#tlsError && !answered) return this.#tlsError
    if (code === status.RESOURCE_EXHAUSTED && /larger than/.test(details) && answered) {
      const advice = 'lower connection.transportSize on both sides, or raise grpc.max_receive_message_length'
      return new NetQueueError(
        'TOO_LARGE',
        `a gRPC message on the link to ${remote} was refused (${details}); ${advice}`,
      )
    }
    if (answered) return linkBroke(remote, details)
    if (details.startsWith(CERTIFICATE_REFUSED)) return tlsRefused(remote, details)
    if (code === status.UNAUTHENTICATED || code === status.PERMISSION_DENIED) {
      return new NetQueueError('UNAUTHORIZED', `${remote} refused the gRPC call: ${details}`)
    }
    if (/Protocol error/.test(details)) return this.stranger('it does not speak HTTP/2')
    if (/larger than max/.test(details)) return this.stranger('its answer is not a gRPC message')
    if (code === status.OK) return this.stranger('it ended the call without a greeting')
    if (code === status.UNIMPLEMENTED || /HTTP status code (2|3|40[05])/.test(details)) return this.stranger(details)
    const reason = /Last error: (?:Error: )?(.*?)(?: \(\d{4}-.*|\. Resolution note.*)?$/s.exec(details)?.[1] ?? details
    if (NOBODY.test(details) || details === NOT_LISTENING) return connectFailed(remote, nobodyListens(reason))
    if (!this.#socket || /HTTP status/.test(details)) return connectFailed(remote, reason)
    return connectFailed(remote, `it closed the connection before any gRPC answer (${reason}); ${CHECK}`)
  }

  /** The error for a port where something else answers. */
  stranger(evidence: string): NetQueueError {
    return new NetQueueError('PROTOCOL', `${this.remote} is not a net-queue gRPC server (${evidence}); ${CHECK}`)
  }

  _isSecure(): boolean {
    return this.#tls !== undefined
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (socket) => this.#secure(socket),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy() {},
    }
  }

  async #secure(plain: Socket): Promise<experimental.SecureConnectResult> {
    // A name with several addresses can bring a second socket; the library closes one that is refused here.
    if (this.#closed || this.#socket?.destroyed === false) throw new Error('the connection is not needed')
    refuseSelfConnection(plain)
    this.#socket = plain
    if (!this.#tls) return { socket: plain, secure: false }
    const socket = (this.#socket = connect({ ...this.#tls, socket: plain, ALPNProtocols: ['h2'] }))
    socket.on('error', (cause) => (this.#tlsError ??= tlsFailure(cause, this.remote)))
    await once(socket, 'secureConnect')
    return { socket, secure: true }
  }
}

/** How the system, nginx, HAProxy and Envoy say that no server is there. */
const NOBODY = /ECONNREFUSED|HTTP status code 50[23]|no healthy upstream|connection refused/i
const CHECK = 'check port, backend, wire and security on both sides'
