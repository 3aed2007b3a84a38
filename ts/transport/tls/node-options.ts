// The options that every user of node:tls passes it, so that all of them verify alike.
import { isIP } from 'node:net'
import {
  checkServerIdentity,
  createSecureContext,
  type ConnectionOptions,
  type SecureContextOptions,
  type TLSSocket,
} from 'node:tls'
import { type Security, securityUnusable } from './security.ts'

/** Throws `TLS` if OpenSSL will not have them, as with a key that is too short. */
export function contextOptions({ key, cert, ca }: Security): SecureContextOptions {
  // With a partial chain allowed, a certificate that is trusted by name needs no issuer.
  const options = { key, cert, ca, minVersion: 'TLSv1.2', allowPartialTrustChain: true } as const
  try {
    if (key !== undefined) createSecureContext({ key, cert })
  } catch (cause) {
    throw securityUnusable(cause)
  }
  return options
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
    secureContext: createSecureContext(contextOptions(security)),
    servername: isIP(name) ? '' : name,
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn verification off.
    rejectUnauthorized: true,
  }
}
