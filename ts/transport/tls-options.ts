// The options that every user of node:tls passes it, so that all of them verify alike.
import { isIP } from 'node:net'
import { checkServerIdentity, createSecureContext, type ConnectionOptions, type SecureContextOptions } from 'node:tls'
import type { Security } from './security.ts'

export function contextOptions({ key, cert, ca }: Security): SecureContextOptions {
  // With a partial chain allowed, a certificate that is trusted by name needs no issuer.
  return { key, cert, ca, minVersion: 'TLSv1.2', allowPartialTrustChain: true }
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
