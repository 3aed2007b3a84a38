// Makes X.509 certificates in memory, so that no private key is ever committed.
import { generateKeyPairSync, type KeyObject, randomBytes, sign, X509Certificate } from 'node:crypto'
import { isIPv4 } from 'node:net'

export interface Issued {
  readonly name: string
  readonly privateKey: KeyObject
  /** PKCS#8 PEM. */
  readonly key: Buffer
  readonly certificate: Buffer
}

export interface Request {
  readonly name?: string
  /** DNS names and IPv4 addresses. Default: localhost and 127.0.0.1. */
  readonly hosts?: string[]
  /** Without one it signs itself and is marked as a CA, as `openssl req -x509` does. */
  readonly issuer?: Issued
  readonly ca?: boolean
  readonly rsa?: boolean
  /** Days from now. Default: yesterday to tomorrow. */
  readonly valid?: [number, number]
}

function der(tag: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts)
  const { length } = body
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff]
  return Buffer.concat([Buffer.of(tag, ...size), body])
}

const sequence = (...parts: Uint8Array[]) => der(0x30, ...parts)
const oid = (hex: string) => der(6, Buffer.from(hex, 'hex'))
const TRUE = der(1, Buffer.of(0xff))
const named = (name: string) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from(name)))))
const host = (name: string) =>
  isIPv4(name) ? der(0x87, Buffer.from(name.split('.').map(Number))) : der(0x82, Buffer.from(name))

function day(offset: number): Buffer {
  const digits = new Date(Date.now() + offset * 86_400_000).toISOString().replace(/\D/g, '')
  return der(0x17, Buffer.from(`${digits.slice(2, 14)}Z`))
}

export function issue({
  name,
  hosts = ['localhost', '127.0.0.1'],
  issuer,
  ca = !issuer,
  rsa,
  valid = [-1, 1],
}: Request = {}): Issued {
  name ??= `test ${randomBytes(4).toString('hex')}`
  const { privateKey, publicKey } = rsa
    ? generateKeyPairSync('rsa', { modulusLength: 2048 })
    : generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const signer = issuer?.privateKey ?? privateKey
  const algorithm =
    signer.asymmetricKeyType === 'rsa' ? sequence(oid('2a864886f70d01010b'), der(5)) : sequence(oid('2a8648ce3d040302'))
  const body = sequence(
    der(0xa0, der(2, Buffer.of(2))),
    der(2, Buffer.of(1), randomBytes(8)),
    algorithm,
    named(issuer?.name ?? name),
    sequence(...valid.map(day)),
    named(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(
      0xa3,
      sequence(
        sequence(oid('551d13'), TRUE, der(4, ca ? sequence(TRUE) : sequence())),
        sequence(oid('551d11'), der(4, sequence(...hosts.map(host)))),
      ),
    ),
  )
  const signed = sequence(body, algorithm, der(3, Buffer.of(0), sign('sha256', body, signer)))
  return {
    name,
    privateKey,
    key: Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' })),
    certificate: Buffer.from(new X509Certificate(signed).toString()),
  }
}

/** The `security` options of a server and of a client that trusts it. */
export function tlsPair(request?: Request) {
  const { key, certificate } = issue(request)
  return { server: { key, certificate }, client: { certificate } }
}
