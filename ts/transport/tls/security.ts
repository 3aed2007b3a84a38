// Reads the `security` option into one normal form, so that every engine and backend accepts the same files.
import type { X509Certificate } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import type { Pem, SecurityOptions } from '../options.ts'
import { findCertificates, findKey, pemBlocks } from './formats.ts'
import type { Sources } from './sources.ts'

/** Normalized PEM, under the names that `node:tls` uses. */
export interface Security {
  /** Unencrypted PKCS#8. */
  readonly key?: string
  /** Our own chain, leaf first. */
  readonly cert?: string
  /** Whom to trust. Always there for a client; for a server it means that clients need a certificate. */
  readonly ca?: string[]
  readonly servername?: string
}

export type Role = 'server' | 'client'

const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
]
/** Node's codes for a failed handshake or verification. `UNSPECIFIED` is its code for a verdict that it has no name for. */
const TLS_CODES = /^ERR_(SSL|TLS|OSSL)_|CERT|SIGNATURE|CRL|^(INVALID|UNABLE_TO|PATH_LENGTH|HOSTNAME)_|^UNSPECIFIED$/

export async function loadSecurity(options: SecurityOptions, role: Role, sources: Sources): Promise<Security> {
  const { certificate, clientCa, identity, passphrase, servername } = options

  async function load<T>(source: Pem, option: string, find: (bytes: Buffer, passphrase?: string) => T): Promise<T> {
    try {
      return await find(await sources.read(source), passphrase)
    } catch (cause) {
      throw unusable(option, reasonOf(cause), cause)
    }
  }

  async function certificates(given: Pem | readonly Pem[], option: string): Promise<X509Certificate[]> {
    const found: X509Certificate[][] = []
    for (const source of [given].flat()) {
      found.push(await load(source, Array.isArray(given) ? `${option}[${found.length}]` : option, findCertificates))
    }
    return found.flat()
  }

  async function own(files: Pick<SecurityOptions, 'key' | 'certificate'>, option: string): Promise<Security> {
    const chain = await certificates(files.certificate ?? [], `${option}.certificate`)
    const key = await load(files.key ?? '', `${option}.key`, findKey)
    const leaf = chain.find((candidate) => candidate.checkPrivateKey(key))
    if (!leaf) throw unusable(`${option}.key`, `it is not the key of ${option}.certificate`)
    return {
      key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
      cert: [leaf, ...chain.filter((other) => other !== leaf)].join(''),
    }
  }

  if (role === 'server') {
    const ca = clientCa === undefined ? undefined : await certificates(clientCa, 'security.clientCa')
    return { ...(await own(options, 'security')), ca: ca?.map(String) }
  }
  const ca = certificate === undefined ? await systemTrust() : await certificates(certificate, 'security.certificate')
  return { ...(identity && (await own(identity, 'security.identity'))), ca: ca.map(String), servername }
}

/** The `TLS` error for a failure of Node's TLS layer, or undefined if the network was at fault and a retry may work. */
export function tlsFailure(error: unknown, remote: string): NetQueueError | undefined {
  const { code = '', reason, syscall } = error as { code?: string; reason?: string; syscall?: string }
  if (code !== 'EPROTO' && (syscall !== undefined || !TLS_CODES.test(code))) return undefined
  // A damaged record is the network's doing.
  if (/BAD_RECORD_MAC|HANDSHAKE_TIMEOUT/.test(code)) return undefined
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|HTTP_REQUEST/.test(code)) return tlsRefused(remote, NOT_TLS, error)
  return tlsRefused(
    remote,
    code === 'ERR_TLS_CERT_ALTNAME_INVALID' ? reasonOf(error) : (reason ?? reasonOf(error)),
    error,
  )
}

export const NOT_TLS = 'it does not speak TLS'

export function tlsRefused(remote: string, reason: string, cause?: unknown): NetQueueError {
  return new NetQueueError('TLS', `TLS with ${remote} failed: ${reason}; check the security option on both sides`, {
    cause,
  })
}

export function clientRefused(remote: string, reason: string): NetQueueError {
  return tlsRefused(remote, `the client certificate was refused (${reason})`)
}

/** The system's roots, or Node's own where the system's cannot be read, and those of NODE_EXTRA_CA_CERTS. */
async function systemTrust(): Promise<string[]> {
  const optional = async (path: string | undefined): Promise<string[]> =>
    path ? readFile(path).then(pemBlocks, () => []) : []
  const tls = (await import('node:tls')).default as typeof import('node:tls') & {
    getCACertificates?(type: 'system'): string[]
  }
  let roots = await optional(process.env.SSL_CERT_FILE)
  if (roots.length === 0) roots = tls.getCACertificates?.('system') ?? []
  for (const path of SYSTEM_BUNDLES) if (roots.length === 0) roots = await optional(path)
  return [...(roots.length > 0 ? roots : tls.rootCertificates), ...(await optional(process.env.NODE_EXTRA_CA_CERTS))]
}

export function securityUnusable(cause: unknown): NetQueueError {
  return unusable('the security option', reasonOf(cause), cause)
}

function unusable(option: string, reason: string, cause?: unknown): NetQueueError {
  return new NetQueueError('TLS', `${option} cannot be used: ${reason}`, { cause })
}
