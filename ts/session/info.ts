import type { X509Certificate } from 'node:crypto'
import type { Address } from '../transport/options.ts'
import type { Link } from '../transport/transport.ts'

/** Who a peer is. What describes a link is that of its latest one. */
export interface PeerInfo {
  /** Its UUID. */
  readonly id: string
  /** Its `name` option. It proves nothing. */
  readonly name: string | undefined
  /** The other end of the link, which may be a proxy. An MQTT server cannot see it. */
  readonly address: Address | undefined
  /** What carries its messages. */
  readonly transport: 'tcp' | 'ipc' | 'shm' | 'mqtt' | 'grpc'
  /** What it presented in the TLS handshake. A client presents one under mutual TLS. */
  readonly certificate: X509Certificate | undefined
  /** Whether it has a link now. */
  readonly connected: boolean
  /** When its session began, as `Date.now()` counts. */
  readonly since: number
}

/** @internal What a link knows of its other end. */
export type LinkInfo = Pick<PeerInfo, 'address' | 'transport' | 'certificate'>

/** @internal `known` is the address that a client has dialled, or the path of a server's socket. */
export function describeLink(link: Link, backend: string, known: Address | undefined): LinkInfo {
  const [, host, port] = /^\[?([^\s\]]+)\]?:(\d+)$/.exec(link.remote) ?? []
  return {
    address: known ?? (host === undefined ? undefined : Object.freeze({ host, port: Number(port) })),
    transport: link.transport ?? (backend as PeerInfo['transport']),
    certificate: link.certificate,
  }
}

/** @internal How errors and logs speak of a peer. Its name is quoted, since a stranger may have chosen it. */
export function labelOf(id: string, name: string | undefined): string {
  if (name === undefined) return id
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return `${JSON.stringify(name).replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, escape)} (${id})`
}
