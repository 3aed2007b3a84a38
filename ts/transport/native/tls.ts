import { createPrivateKey, X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import type { TlsConfig, TlsIdentity, TlsTrusted } from '../../../binding.cjs'
import type { Addon } from '../../base/addon.ts'
import type { TransportSettings } from '../options.ts'
import { loadSecurity, type Security, securityUnusable } from '../tls/security.ts'

/** The `security` option as rustls wants it. */
export async function nativeTls(
  addon: Addon,
  { security: options, purpose, host }: TransportSettings,
): Promise<TlsConfig | undefined> {
  const security = await loadSecurity(options, purpose)
  if (!security) return undefined
  const name = security.servername ?? host
  const trusted = security.ca?.flatMap((pem) => trust(pem, name))
  try {
    const own = identity(security)
    return purpose === 'client'
      ? addon.TlsConfig.client(name, trusted ?? [], own)
      : addon.TlsConfig.server(own as TlsIdentity, trusted)
  } catch (cause) {
    throw securityUnusable(cause)
  }
}

function identity({ key, cert }: Security): TlsIdentity | undefined {
  if (key === undefined || cert === undefined) return undefined
  return {
    chain: cert.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem).raw),
    key: createPrivateKey(key).export({ type: 'pkcs8', format: 'der' }),
  }
}

function trust(pem: string, name: string): TlsTrusted[] {
  let certificate: X509Certificate
  try {
    certificate = new X509Certificate(pem)
  } catch {
    // One odd entry of the system's store must not disable the others. The application's own were checked when read.
    return []
  }
  const { raw: der, ca, validFrom, validTo } = certificate
  const named = (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name)) !== undefined
  return [{ der, ca, validFrom: Date.parse(validFrom) / 1000, validTo: Date.parse(validTo) / 1000, named }]
}
