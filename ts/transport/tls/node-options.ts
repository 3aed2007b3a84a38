// How every user of node:tls sets it up, so that all of them verify alike.
import { constants } from 'node:crypto'
import {
  checkServerIdentity,
  createSecureContext,
  createServer,
  type ConnectionOptions,
  type SecureContext,
  type SecureContextOptions,
  type Server,
  type TLSSocket,
} from 'node:tls'
import type { TransportSettings } from '../options.ts'
import type { TransportEvents } from '../transport.ts'
import { Renewable } from './renewal.ts'
import { type Security, securityUnusable } from './security.ts'

/** Only such a name may be announced in a handshake. rustls refuses a client that announces anything else. */
const DNS_NAME = /^(?!.{254}|(?:.*\.)?\d+\.?$)(?:(?!-)[\w-]{1,63}(?<!-)(?:\.|$))+$/

function contextOptions({ key, cert, ca }: Security): SecureContextOptions {
  return {
    key,
    cert,
    ca,
    minVersion: 'TLSv1.2',
    // A certificate that is trusted by name needs no issuer.
    allowPartialTrustChain: true,
    // A resumed session would keep its first verdict, even after the certificate has expired.
    secureOptions: constants.SSL_OP_NO_TICKET,
  }
}

/** Throws `TLS` if OpenSSL will not have the files, as with a key that is too short. */
function secureContext(security: Security): SecureContext {
  try {
    return createSecureContext(contextOptions(security))
  } catch (cause) {
    throw securityUnusable(cause)
  }
}

/**
 * A server that is handed its sockets as `connection` events. Node would drop a client with a bad certificate without
 * a word, so this one lets it through, and **the caller must ask `clientFault`**.
 */
export function tlsServer(security: Security, ALPNProtocols?: string[]): Server {
  const context = secureContext(security)
  const requestCert = security.ca !== undefined
  const server = createServer({ ...contextOptions(security), ALPNProtocols, requestCert, rejectUnauthorized: false })
  // Node's server makes a context of its own, for which it forgets `allowPartialTrustChain`.
  if ('_sharedCreds' in server) server._sharedCreds = context
  return server
}

/** Why a server that needs a client certificate must refuse this socket, if it must. */
export function clientFault(socket: TLSSocket): string | undefined {
  // Node calls a resumed session authorized even if it never had a certificate.
  if (!socket.getPeerX509Certificate()) return 'there is none'
  return socket.authorized ? undefined : String(socket.authorizationError)
}

export function clientOptions(security: Security, host: string): ConnectionOptions {
  const name = security.servername ?? host
  return {
    secureContext: secureContext(security),
    servername: DNS_NAME.test(name) ? name : '',
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn verification off.
    rejectUnauthorized: true,
  }
}

/** The options of a TLS client as its files stand, if the settings ask for TLS. */
export function clientTls(
  { security, host }: TransportSettings,
  events: TransportEvents,
): Renewable<ConnectionOptions> | undefined {
  return security && new Renewable(security, 'client', events, (loaded) => clientOptions(loaded, host))
}
