// Node's verdict on a handshake that rustls ran, so that both engines accept exactly the same peers.
//
// Node has no function that verifies a chain. But in TLS 1.2 the chain travels in the clear, and OpenSSL verifies it
// on arrival, before the peer has to use its key. So a TLS socket in memory is given a hello and the chain, and is
// asked for its verdict. That the peer holds the leaf's key is shown by its signature in the real handshake.
import { constants, verify, X509Certificate } from 'node:crypto'
import { Duplex } from 'node:stream'
import { checkServerIdentity, connect, type SecureContext, TLSSocket } from 'node:tls'
import type { TlsProof } from '../../../binding.cjs'

/** The peer's certificate, or why it is refused. */
export type Verdict = X509Certificate | Error

interface Scheme {
  /** Node's name for the type of key, or for its curve. */
  readonly key: string
  readonly digest: string | null
  readonly padding?: number
}

const { RSA_PKCS1_PADDING: PKCS1, RSA_PKCS1_PSS_PADDING: PSS, RSA_PSS_SALTLEN_DIGEST } = constants
const CURVES = ['prime256v1', 'secp384r1', 'secp521r1']

/** The signature schemes of RFC 8446, section 4.2.3, best first. */
const SCHEMES = new Map<number, Scheme>([
  [0x0403, { key: 'prime256v1', digest: 'sha256' }],
  [0x0503, { key: 'secp384r1', digest: 'sha384' }],
  [0x0603, { key: 'secp521r1', digest: 'sha512' }],
  [0x0807, { key: 'ed25519', digest: null }],
  [0x0808, { key: 'ed448', digest: null }],
  [0x0804, { key: 'rsa', digest: 'sha256', padding: PSS }],
  [0x0805, { key: 'rsa', digest: 'sha384', padding: PSS }],
  [0x0806, { key: 'rsa', digest: 'sha512', padding: PSS }],
  [0x0809, { key: 'rsa-pss', digest: 'sha256', padding: PSS }],
  [0x080a, { key: 'rsa-pss', digest: 'sha384', padding: PSS }],
  [0x080b, { key: 'rsa-pss', digest: 'sha512', padding: PSS }],
  [0x0401, { key: 'rsa', digest: 'sha256', padding: PKCS1 }],
  [0x0501, { key: 'rsa', digest: 'sha384', padding: PKCS1 }],
  [0x0601, { key: 'rsa', digest: 'sha512', padding: PKCS1 }],
])
export const SCHEME_CODES = [...SCHEMES.keys()]

/** Bun and Deno imitate node:tls on other TLS libraries, where this does not work. */
export const GIVES_VERDICTS = !process.versions.bun && !process.versions.deno

/** With `name`, the peer is a server that must carry it. Undefined means that OpenSSL gave no verdict. */
export function verifyPeer(proof: TlsProof, context: SecureContext, name?: string): Verdict | undefined {
  try {
    const leaf = new X509Certificate(proof.chain[0])
    // Node also looks for PEM text in the bytes, where a peer could hide another certificate than the one verified.
    if (!leaf.raw.equals(proof.chain[0])) return new Error('the certificate is not plain DER')
    if (!isSigned(proof, leaf)) return new Error("the handshake was not signed with the certificate's key")
    const fault = chainFault(proof.chain, context, name === undefined ? CLIENT_HELLO : serverHello(leaf))
    if (fault !== null) return fault
    return (name === undefined ? undefined : checkServerIdentity(name, leaf.toLegacyObject())) ?? leaf
  } catch (error) {
    return error as Error
  }
}

/** Whether a server with this context gets verdicts on its clients. Its own chain serves as the sample. */
export function canVerifyClients(chain: Uint8Array[], context: SecureContext): boolean {
  return chainFault(chain, context, CLIENT_HELLO) !== undefined
}

function isSigned({ message, signature, scheme: code, tls13 }: TlsProof, { publicKey: key }: X509Certificate): boolean {
  const scheme = SCHEMES.get(code)
  if (!scheme || (tls13 && scheme.padding === PKCS1)) return false
  const type = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? ''
  // Before TLS 1.3, an ECDSA scheme names only the digest.
  const fits = type === scheme.key || (!tls13 && CURVES.includes(type) && CURVES.includes(scheme.key))
  const { digest, padding } = scheme
  return fits && verify(digest, message, { key, padding, saltLength: RSA_PSS_SALTLEN_DIGEST }, signature)
}

/** Null if OpenSSL accepts the chain, and undefined if it did not get as far as a verdict. */
function chainFault(chain: Uint8Array[], secureContext: SecureContext, hello: Buffer): Error | null | undefined {
  const wire = new Duplex({ read() {}, write() {} })
  const options = { secureContext, rejectUnauthorized: false }
  const socket: TLSSocket & { ssl?: { verifyError?(): Error | null } } =
    hello === CLIENT_HELLO
      ? new TLSSocket(wire, { ...options, isServer: true, requestCert: true })
      : connect({ ...options, socket: wire })
  try {
    socket.on('error', () => {})
    const certificates = message(CERTIFICATE, sized(3, ...chain.map((der) => sized(3, der))))
    wire.emit('data', Buffer.concat([...records(hello), ...records(certificates)]))
    // OpenSSL shows the peer's certificate only once it has verified the chain.
    return socket.getPeerCertificate()?.raw?.equals(chain[0]) ? socket.ssl?.verifyError?.() : undefined
  } finally {
    socket.destroy()
  }
}

// The first messages of a TLS 1.2 handshake, as in RFC 5246, section 7.4.

const TLS_1_2 = 0x0303
const HANDSHAKE = 22
const CERTIFICATE = 11
const RECORD_SIZE = 16 * 1024
/** ECDHE with AES-128-GCM. */
const [ECDSA_SUITE, RSA_SUITE] = [0xc02b, 0xc02f]
/** The version, a random of zeros, and no session. */
const HELLO_START = Buffer.concat([words(TLS_1_2), Buffer.alloc(32), sized(1)])
const NO_COMPRESSION = Buffer.of(0)
const RENEGOTIATION_INFO = extension(0xff01, sized(1))
/** X25519, P-256, P-384 and P-521. */
const SUPPORTED_GROUPS = extension(10, sized(2, words(29, 23, 24, 25)))
const SIGNATURE_ALGORITHMS = extension(13, sized(2, words(...SCHEME_CODES)))

const CLIENT_HELLO = message(
  1,
  HELLO_START,
  sized(2, words(ECDSA_SUITE, RSA_SUITE)),
  sized(1, NO_COMPRESSION),
  sized(2, RENEGOTIATION_INFO, SUPPORTED_GROUPS, SIGNATURE_ALGORITHMS),
)

function serverHello(leaf: X509Certificate): Buffer {
  const suite = leaf.publicKey.asymmetricKeyType?.startsWith('rsa') ? RSA_SUITE : ECDSA_SUITE
  return message(2, HELLO_START, words(suite), NO_COMPRESSION, sized(2, RENEGOTIATION_INFO))
}

function* records(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += RECORD_SIZE) {
    yield Buffer.concat([Buffer.of(HANDSHAKE), words(TLS_1_2), sized(2, bytes.subarray(at, at + RECORD_SIZE))])
  }
}

function message(type: number, ...parts: Uint8Array[]): Buffer {
  return Buffer.concat([Buffer.of(type), sized(3, ...parts)])
}

function extension(type: number, body: Buffer): Buffer {
  return Buffer.concat([words(type), sized(2, body)])
}

/** The parts, behind their length in `width` bytes. */
function sized(width: number, ...parts: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(width), ...parts])
  bytes.writeUIntBE(bytes.length - width, 0, width)
  return bytes
}

function words(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]))
}
