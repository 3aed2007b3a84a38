// Finds keys and certificates in the forms that people have them in. Node decodes and decrypts what is found.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'

const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]{1,40})-----((?:[^-]|-(?!----))*?)-----END \1-----/g
/** The headers of a PKCS#1 or SEC1 key that is encrypted. */
const PEM_CIPHER = /^\s*Proc-Type:\s*4,ENCRYPTED\s*DEK-Info:\s*([\w-]+,[\dA-Fa-f]+)/
/** How PEM starts once it has been through base64 again, as in a Kubernetes secret or a kubeconfig. */
export const PEM_AS_BASE64 = 'LS0tLS1CRUdJTi'

const SEQUENCE = 0x30
const CONSTRUCTED = 0x20
/** PKCS#7 keeps its certificates this deep. */
const DER_DEPTH = 4
/** The most certificates that are looked for in one DER element. */
const DER_ELEMENTS = 4096
/** A PKCS#12 file starts with version 3. */
const PKCS12_VERSION = Buffer.of(2, 1, 3)
/** The object identifier 1.2.840.113549.1.12.10.1, under which 1 is a bag with a key and 2 one with an encrypted key. */
const BAG_TYPES = Buffer.from('060b2a864886f70d010c0a01', 'hex')

/** A copy that is not in Node's pool, where any short Buffer of the process would show it through its `buffer`. */
export function secretBytes(secret: string | Uint8Array): Buffer {
  return Buffer.from((typeof secret === 'string' ? new TextEncoder().encode(secret) : new Uint8Array(secret)).buffer)
}

export function findKey(bytes: Buffer, passphrase: string | undefined): KeyObject {
  const secret = secretBytes(passphrase ?? '')
  const block = pemBlocks(bytes).find((text) => text.includes('PRIVATE KEY-----'))
  if (block?.includes('OPENSSH PRIVATE')) throw new Error('it is an SSH key; convert it with ssh-keygen -p -m PKCS8')
  if (block) {
    try {
      return createPrivateKey({ key: secretBytes(block), passphrase: secret })
    } catch (cause) {
      throw block.includes('ENCRYPTED') ? locked(passphrase, cause) : cause
    }
  }
  const key = isPkcs12(bytes) ? keyBag(bytes) : bytes
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    try {
      return createPrivateKey({ key, format: 'der', type, passphrase: secret })
    } catch {
      // DER has no label, so each type is tried.
    }
  }
  throw isEncryptedKey(key) ? locked(passphrase) : new Error('it holds no PEM private key, nor one in DER or PKCS#12')
}

export async function findCertificates(bytes: Buffer, passphrase: string | undefined): Promise<X509Certificate[]> {
  if (isPkcs12(bytes)) {
    const { pkcs12Chain } = await import('./pkcs12.ts')
    return pkcs12Chain(bytes, passphrase).catch((cause: Error) => {
      if (/mac verify/i.test(cause.message)) throw locked(passphrase, cause)
      throw new Error(`Node cannot open this PKCS#12 file (${cause.message}); convert it with openssl pkcs12`)
    })
  }
  const blocks = pemBlocks(bytes)
  const found = blocks.flatMap((text) => {
    if (text.includes('CERTIFICATE-----')) return new X509Certificate(text)
    return text.includes('PKCS7-----') ? derCertificates(Buffer.from(text.split('-----')[2], 'base64')) : []
  })
  const certificates = blocks.length > 0 ? found : derCertificates(bytes)
  if (certificates.length === 0) throw new Error('it holds no PEM certificate, nor one in DER, PKCS#7 or PKCS#12')
  return certificates
}

/** The PEM blocks in tidy form, whatever the encoding, the line ends, the indentation and the text between. */
export function pemBlocks(bytes: Buffer): string[] {
  if (bytes.toString('latin1', 0, PEM_AS_BASE64.length) === PEM_AS_BASE64) {
    // Not `Buffer.from`, which would leave a key in Node's pool.
    const decoded = Buffer.alloc(bytes.length)
    bytes = decoded.subarray(0, decoded.write(bytes.toString('latin1'), 'base64'))
  }
  // PEM is ASCII, so dropping the zero bytes reads UTF-16 too. It has no backslash, so each of those is an escape.
  const text = bytes
    .toString('latin1')
    .replaceAll('\0', '')
    .replace(/\\+([nrt]?)/g, (_, space: string) => (space ? '\n' : ''))
  return Array.from(text.matchAll(PEM_BLOCK), ([, label, body]) => {
    const cipher = PEM_CIPHER.exec(body)
    const headers = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher[1]}\n\n` : ''
    const base64 = body.slice(cipher?.[0].length).replace(/\s/g, '')
    return `-----BEGIN ${label}-----\n${headers}${base64.replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`
  })
}

function locked(passphrase: string | undefined, cause?: unknown): Error {
  const reason =
    passphrase === undefined ? 'it is encrypted; set security.passphrase' : 'security.passphrase does not decrypt it'
  return new Error(reason, { cause })
}

/** The content of the element that starts `bytes`, and what follows it. One of unstated length takes the rest. */
function element(bytes: Buffer): { content: Buffer; rest: Buffer } {
  const first = bytes[1] ?? 0
  const start = 2 + (first > 0x80 ? first - 0x80 : 0)
  let length = first === 0x80 ? bytes.length : first
  if (first > 0x80) length = bytes.subarray(2, start).reduce((sum, byte) => sum * 256 + byte, 0)
  return { content: bytes.subarray(start, start + length), rest: bytes.subarray(start + length) }
}

/** Certificates that follow one another, or lie inside a PKCS#7 structure. */
function derCertificates(bytes: Buffer, depth = 0, budget = { left: DER_ELEMENTS }): X509Certificate[] {
  const found: X509Certificate[] = []
  if (depth === 0 && bytes[0] !== SEQUENCE) return found
  for (let rest = bytes; rest.length > 0; rest = element(rest).rest) {
    if (budget.left-- === 0) throw new Error(`it has more than ${DER_ELEMENTS} DER elements`)
    if (!(rest[0] & CONSTRUCTED)) continue
    const next = element(rest)
    try {
      found.push(new X509Certificate(rest.subarray(0, rest.length - next.rest.length)))
    } catch {
      if (depth < DER_DEPTH) found.push(...derCertificates(next.content, depth + 1, budget))
    }
  }
  return found
}

function isPkcs12(bytes: Buffer): boolean {
  return bytes[0] === SEQUENCE && PKCS12_VERSION.equals(element(bytes).content.subarray(0, PKCS12_VERSION.length))
}

/** Encrypted PKCS#8 is an algorithm and an octet string. */
function isEncryptedKey(bytes: Buffer): boolean {
  const { content } = element(bytes)
  return bytes[0] === SEQUENCE && content[0] === SEQUENCE && element(content).rest[0] === 0x04
}

/** Node never shows the key of a PKCS#12 file. It lies there as PKCS#8, behind the type of its bag. */
function keyBag(bytes: Buffer): Buffer {
  for (let at = bytes.indexOf(BAG_TYPES); at >= 0; at = bytes.indexOf(BAG_TYPES, at + 1)) {
    const type = bytes[at + BAG_TYPES.length]
    if (type === 1 || type === 2) return element(bytes.subarray(at + BAG_TYPES.length + 1)).content
  }
  throw new Error('no key was found in this PKCS#12 file; convert it with openssl pkcs12')
}
