// Reads the `security` option into one normal form, so that every engine and backend accepts the same files.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { NetQueueError, reasonOf } from '../../base/errors.ts'
import type { Pem, SecurityOptions } from '../options.ts'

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

const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----[^]*?-----END \1-----/g
const PEM_SIZE = 16 * 1024 * 1024
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
]

export async function loadSecurity(options: SecurityOptions, role: 'server' | 'client'): Promise<Security>
export async function loadSecurity(
  options: SecurityOptions | undefined,
  role: 'server' | 'client',
): Promise<Security | undefined>
export async function loadSecurity(
  options: SecurityOptions | undefined,
  role: 'server' | 'client',
): Promise<Security | undefined> {
  if (!options) return undefined
  const { certificate, clientCa, identity, passphrase, servername } = options
  if (role === 'server') {
    const own = await loadIdentity(options, 'security', passphrase)
    return clientCa === undefined ? own : { ...own, ca: await loadTrust(clientCa, 'security.clientCa') }
  }
  return {
    ...(identity && (await loadIdentity(identity, 'security.identity', passphrase))),
    ca: certificate === undefined ? await systemTrust() : await loadTrust(certificate, 'security.certificate'),
    servername,
  }
}

/** The `TLS` error for a failure of Node's TLS layer, or undefined if the network was at fault and a retry may work. */
export function tlsFailure(error: unknown, remote: string): NetQueueError | undefined {
  const { code = '', reason, syscall } = error as { code?: string; reason?: string; syscall?: string }
  if (
    code !== 'EPROTO' &&
    (syscall !== undefined || !/^ERR_(SSL|TLS|OSSL)_|CERT|SIGNATURE|^INVALID_|_CRL/.test(code))
  ) {
    return undefined
  }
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

async function loadIdentity(
  { key = '', certificate = '' }: { key?: Pem; certificate?: Pem },
  option: string,
  passphrase: string | undefined,
): Promise<Security> {
  const chain = await loadCertificates(certificate, `${option}.certificate`)
  const block = (await readBlocks(key, `${option}.key`)).find((text) => text.includes('PRIVATE KEY-----'))
  if (!block) throw unusable(`${option}.key`, 'it holds no PEM private key')
  const encrypted = block.includes('ENCRYPTED')
  if (encrypted && passphrase === undefined) throw unusable(`${option}.key`, 'it is encrypted; set security.passphrase')
  let privateKey: KeyObject
  try {
    privateKey = createPrivateKey({ key: block, passphrase })
  } catch (cause) {
    throw unusable(`${option}.key`, encrypted ? 'security.passphrase does not decrypt it' : reasonOf(cause), cause)
  }
  const leaf = chain.find((candidate) => candidate.checkPrivateKey(privateKey))
  if (!leaf) throw unusable(`${option}.key`, `it is not the key of ${option}.certificate`)
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
    cert: [leaf, ...chain.filter((other) => other !== leaf)].join(''),
  }
}

async function loadTrust(source: Pem, option: string): Promise<string[]> {
  return (await loadCertificates(source, option)).map(String)
}

async function loadCertificates(source: Pem, option: string): Promise<X509Certificate[]> {
  const blocks = (await readBlocks(source, option)).filter((text) => text.includes('CERTIFICATE-----'))
  if (blocks.length === 0) throw unusable(option, 'it holds no PEM certificate')
  try {
    return blocks.map((text) => new X509Certificate(text))
  } catch (cause) {
    throw unusable(option, reasonOf(cause), cause)
  }
}

/** The PEM blocks of a file or of bytes, whatever the encoding, the line ends, the indentation and the text between. */
async function readBlocks(source: Pem, option: string): Promise<string[]> {
  let bytes: Buffer
  // PEM text is taken as such: as a path, it would put a key into the error message.
  if (typeof source !== 'string' || source.includes('-----BEGIN')) bytes = Buffer.from(source)
  else {
    try {
      bytes = await readFile(source)
    } catch (cause) {
      // For the same reason, what looks more like an encoded key than a path is not repeated.
      if (!/^[\w+/=\s]{60,}$/.test(source)) throw unusable(option, reasonOf(cause), cause)
      throw unusable(option, 'it is neither PEM nor the path of a readable file')
    }
  }
  if (bytes.length > PEM_SIZE) throw unusable(option, `it is longer than ${PEM_SIZE} bytes`)
  // PEM is ASCII, so dropping the zero bytes reads UTF-16 too.
  const text = bytes.toString('latin1').replaceAll('\0', '')
  return Array.from(text.matchAll(PEM_BLOCK), ([block]) => `${block.replace(/[ \t]*(\r\n?|\n)[ \t]*/g, '\n')}\n`)
}

/** The system's roots, or Node's own where the system's cannot be read, and those of NODE_EXTRA_CA_CERTS. */
async function systemTrust(): Promise<string[]> {
  const optional = (path: string | undefined): Promise<string[]> =>
    path ? readBlocks(path, path).catch(() => []) : Promise.resolve([])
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
