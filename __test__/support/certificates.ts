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
  /** Null leaves the basic constraints out. */
  readonly ca?: boolean | null
  readonly keyType?: keyof typeof KEYS
  readonly digest?: 'sha1' | 'sha256' | 'sha512'
  /** Version 1 has no extensions at all. */
  readonly version?: 1 | 3
  readonly extensions?: Buffer[]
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

const KEYS = {
  'P-256': () => generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  'P-384': () => generateKeyPairSync('ec', { namedCurve: 'P-384' }),
  'P-521': () => generateKeyPairSync('ec', { namedCurve: 'P-521' }),
  secp256k1: () => generateKeyPairSync('ec', { namedCurve: 'secp256k1' }),
  Ed25519: () => generateKeyPairSync('ed25519'),
  Ed448: () => generateKeyPairSync('ed448'),
  'RSA-512': () => generateKeyPairSync('rsa', { modulusLength: 512 }),
  'RSA-1024': () => generateKeyPairSync('rsa', { modulusLength: 1024 }),
  'RSA-2048': () => generateKeyPairSync('rsa', { modulusLength: 2048 }),
  'RSA-PSS': () => generateKeyPairSync('rsa-pss', { modulusLength: 2048 }),
}

const ALGORITHMS = {
  'ec sha1': sequence(oid('2a8648ce3d0401')),
  'ec sha256': sequence(oid('2a8648ce3d040302')),
  'ec sha512': sequence(oid('2a8648ce3d040304')),
  'rsa sha256': sequence(oid('2a864886f70d01010b'), der(5)),
  ed25519: sequence(oid('2b6570')),
  ed448: sequence(oid('2b6571')),
}

const extension = (id: string, value: Buffer, critical = false) =>
  sequence(oid(id), ...(critical ? [TRUE] : []), der(4, value))
const USAGES = { digitalSignature: 0x80, keyEncipherment: 0x20, keyCertSign: 0x04, cRLSign: 0x02 }
const PURPOSES = { server: '2b06010505070301', client: '2b06010505070302', email: '2b06010505070304', any: '551d2500' }

/** Values for `Request.extensions`. */
export const extensions = {
  pathLength: (length: number) => extension('551d13', sequence(TRUE, der(2, Buffer.of(length))), true),
  keyUsage: (usage: keyof typeof USAGES) => extension('551d0f', der(3, Buffer.of(0, USAGES[usage])), true),
  purpose: (purpose: keyof typeof PURPOSES) => extension('551d25', sequence(oid(PURPOSES[purpose]))),
  permittedName: (name: string) => extension('551d1e', sequence(der(0xa0, sequence(host(name)))), true),
  netscapeEmailOnly: () => extension('6086480186f8420101', der(3, Buffer.of(5, 0x20))),
  unknown: (critical: boolean, size = 1) => extension('2a0304', der(4, Buffer.alloc(size)), critical),
}

export function issue({
  name,
  hosts = ['localhost', '127.0.0.1'],
  issuer,
  ca = !issuer,
  keyType = 'P-256',
  digest = 'sha256',
  version = 3,
  valid = [-1, 1],
  extensions: others = [],
}: Request = {}): Issued {
  name ??= `test ${randomBytes(4).toString('hex')}`
  const { privateKey, publicKey } = KEYS[keyType]()
  const signer = issuer?.privateKey ?? privateKey
  const edwards = ALGORITHMS[signer.asymmetricKeyType!]
  const algorithm = edwards ?? ALGORITHMS[`${signer.asymmetricKeyType} ${digest}`]
  const all = [
    ...(ca === null ? [] : [extension('551d13', ca ? sequence(TRUE) : sequence(), true)]),
    ...(hosts.length === 0 ? [] : [extension('551d11', sequence(...hosts.map(host)))]),
    ...others,
  ]
  const body = sequence(
    ...(version === 3 ? [der(0xa0, der(2, Buffer.of(2)))] : []),
    der(2, Buffer.of(1), randomBytes(8)),
    algorithm,
    named(issuer?.name ?? name),
    sequence(...valid.map(day)),
    named(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    ...(version === 3 && all.length > 0 ? [der(0xa3, sequence(...all))] : []),
  )
  const signed = sequence(body, algorithm, der(3, Buffer.of(0), sign(edwards ? null : digest, body, signer)))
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
