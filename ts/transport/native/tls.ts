// TLS on the native engine: rustls runs the handshake and carries the data, and Node verifies the peer.
import { createPrivateKey, X509Certificate } from 'node:crypto'
import type { ConnectionOptions, SecureContext } from 'node:tls'
import type { TlsConfig, TlsIdentity } from '../../../binding.cjs'
import type { Addon } from '../../base/addon.ts'
import type { TransportSettings } from '../options.ts'
import { type TlsAcceptor, tlsAcceptor } from '../tcp/acceptor.ts'
import { secretBytes } from '../tls/formats.ts'
import { clientOptions } from '../tls/node-options.ts'
import { clientRefused, type Security, tlsRefused } from '../tls/security.ts'
import { canVerifyClients, GIVES_VERDICTS, SCHEME_CODES, type Verdict, verifyPeer } from '../tls/verify.ts'
import type { Link, TransportEvents } from '../transport.ts'

/** The types of key that rustls signs with. It would take an RSA-PSS key for a plain RSA one. */
const KEY_TYPES = ['rsa', 'ec', 'ed25519']

/** The TLS of one link, and what it says about the peer. */
export class Handshake implements Pick<Link, 'certificate' | 'rejection'> {
  readonly config: TlsConfig
  /** Absent for a server that asks for no certificate. */
  private readonly context: SecureContext | undefined
  private readonly serverName: string | undefined
  private remote = ''
  private verdict: Verdict | undefined

  constructor(config: TlsConfig, context: SecureContext | undefined, serverName: string | undefined) {
    this.config = config
    this.context = context
    this.serverName = serverName
  }

  /** Names the other end, for error messages. */
  with(remote: string): this {
    this.remote = remote
    return this
  }

  /** False until the peer has presented its certificate, and for good if Node gives no verdict on it. */
  get decided(): boolean {
    const proof = this.config.takeProof()
    if (proof && this.context) this.verdict = verifyPeer(proof, this.context, this.serverName)
    return this.verdict !== undefined
  }

  get certificate(): X509Certificate | undefined {
    return this.decided && this.verdict instanceof X509Certificate ? this.verdict : undefined
  }

  get rejection(): Link['rejection'] {
    if (!this.context || this.certificate) return undefined
    const fault = (this.verdict ?? new Error('it cannot be read')) as NodeJS.ErrnoException
    if (this.serverName === undefined) return clientRefused(this.remote, fault.code ?? fault.message)
    return tlsRefused(this.remote, fault.message, fault)
  }
}

/** One state of the `security` option's files. */
export interface NativeTls {
  /** Makes the TLS of a link. Absent if rustls cannot use the files, so that every link is left to Node. */
  readonly handshake?: () => Handshake
  /** What Node needs for a link that is left to it, as a client and as a server. */
  readonly options: ConnectionOptions
  acceptor(): TlsAcceptor
}

export function nativeTls(
  addon: Addon,
  security: Security,
  { purpose, host }: TransportSettings,
  events: TransportEvents,
): NativeTls {
  const options = clientOptions(security, host)
  const context = options.secureContext as SecureContext
  const name = purpose === 'client' ? (security.servername ?? host) : undefined
  const config = configure(addon, security, context, name)
  return {
    handshake: config && (() => new Handshake(config.fork(), security.ca && context, name)),
    options,
    acceptor: () => tlsAcceptor(security, events),
  }
}

function configure(addon: Addon, security: Security, context: SecureContext, name?: string): TlsConfig | undefined {
  if (security.ca && !GIVES_VERDICTS) return undefined
  try {
    const own = identity(security)
    if (name !== undefined) return addon.TlsConfig.client(name, own, SCHEME_CODES)
    if (!own || (security.ca && !canVerifyClients(own.chain, context))) return undefined
    return addon.TlsConfig.server(own, security.ca && parse(security.ca).map(({ raw }) => raw), SCHEME_CODES)
  } catch {
    // Node has accepted the files, so what is lacking is in rustls.
    return undefined
  }
}

function identity({ key, cert, ca = [] }: Security): TlsIdentity | undefined {
  if (key === undefined || cert === undefined) return undefined
  const privateKey = createPrivateKey(secretBytes(key))
  if (!KEY_TYPES.includes(privateKey.asymmetricKeyType ?? '')) throw new Error('rustls cannot sign with this key')
  const chain = new Set(parse(cert.split(/(?=-----BEGIN)/)))
  if (chain.size === 1) {
    // OpenSSL sends a lone certificate together with those of its issuers that are among the trusted ones.
    const trusted = parse(ca)
    for (const link of chain) {
      if (link.subject === link.issuer) continue
      for (const issuer of trusted) if (link.checkIssued(issuer)) chain.add(issuer)
    }
  }
  return { chain: Array.from(chain, ({ raw }) => raw), key: privateKey.export({ type: 'pkcs8', format: 'der' }) }
}

function parse(certificates: string[]): X509Certificate[] {
  return certificates.flatMap((pem) => {
    try {
      return new X509Certificate(pem)
    } catch {
      // One odd entry of the system's store must not disable the others. The application's own were checked when read.
      return []
    }
  })
}
