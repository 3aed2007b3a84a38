import { execFileSync } from 'node:child_process'
import { X509Certificate } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inspect } from 'node:util'
import test from 'ava'
import { issue } from '../../support/certificates.ts'
import { findProgram } from '../../support/daemon.ts'
import { testUnless } from '../../support/needs.ts'
import { client, server } from '../support.ts'

const folder = mkdtempSync(join(tmpdir(), 'net-queue-tls-'))
test.after.always(() => rmSync(folder, { recursive: true }))

function file(name: string, content): string {
  writeFileSync(join(folder, name), content)
  return join(folder, name)
}

const root = issue()
const middle = issue({ issuer: root, ca: true })
const leaf = issue({ issuer: middle })
const rsa = issue({ issuer: middle, keyType: 'RSA-2048' })
const chainOf = ({ certificate }) => Buffer.concat([certificate, middle.certificate])
const der = ({ certificate }) => new X509Certificate(certificate).raw
const LOCK = { cipher: 'aes-256-cbc', passphrase: 'correct horse' }

const exported = (owner, type: string, format: string, lock?: typeof LOCK) => ({
  key: Buffer.from(owner.privateKey.export({ type, format, ...lock })),
  certificate: chainOf(owner),
  passphrase: lock?.passphrase,
})
const retyped = (change, { key, certificate, passphrase } = exported(rsa, 'pkcs8', 'pem')) => ({
  key: change(`${key}`),
  certificate: change(`${certificate}`),
  trusted: change(`${root.certificate}`),
  passphrase,
})
const escaped = (text: string) => text.replaceAll('\n', '\\n')
const both = Buffer.concat([middle.certificate, leaf.key, leaf.certificate])

const FORMS = {
  'PKCS#1': exported(rsa, 'pkcs1', 'pem'),
  SEC1: exported(leaf, 'sec1', 'pem'),
  'encrypted PKCS#8': exported(rsa, 'pkcs8', 'pem', LOCK),
  'encrypted PKCS#1': exported(rsa, 'pkcs1', 'pem', LOCK),
  'PKCS#1 as DER': exported(rsa, 'pkcs1', 'der'),
  'SEC1 as DER': exported(leaf, 'sec1', 'der'),
  'PKCS#8 as DER': exported(leaf, 'pkcs8', 'der'),
  'encrypted PKCS#8 as DER': exported(leaf, 'pkcs8', 'der', LOCK),
  'DER certificates': { key: leaf.key, certificate: Buffer.concat([der(leaf), der(middle)]), trusted: der(root) },
  paths: { key: file('key.pem', leaf.key), certificate: file('chain.pem', chainOf(leaf)) },
  arrays: {
    key: leaf.key,
    certificate: [`${leaf.certificate}`, der(middle)],
    trusted: [issue().certificate, file('root.der', der(root))],
  },
  'key and chain in one file, in any order': { key: both, certificate: both },
  CRLF: retyped((text) => Buffer.from(text.replaceAll('\n', '\r\n'))),
  'a BOM': retyped((text) => Buffer.from(`\ufeff${text}`)),
  'UTF-16': retyped((text) => Buffer.from(`\ufeff${text}`, 'utf16le')),
  'big-endian UTF-16': retyped((text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()),
  'text before the block': retyped((text) => Buffer.from(`Bag Attributes\n    friendlyName: x\n${text}`)),
  'indented text': retyped((text) => text.replaceAll('\n', '\n    ')),
  'escaped line ends': retyped(escaped),
  'escaped line ends in an encrypted key': retyped(escaped, exported(rsa, 'pkcs1', 'pem', LOCK)),
  'CRLF, quoted twice as JSON': retyped((text) => JSON.stringify(JSON.stringify(text.replaceAll('\n', '\r\n')))),
  'spaces for line ends': retyped((text) => text.replaceAll('\n', ' ')),
  'PEM as base64': retyped(btoa),
  'PEM as lines of base64': retyped((text) => Buffer.from(btoa(text).replace(/.{1,76}/g, '$&\n'))),
  'no line ends': retyped((text) => text.replaceAll('\n', '')),
}

/** Both sides present these files and trust `trusted`. */
async function connects(t, { key, certificate, passphrase, trusted = root.certificate }, engines = ['native', 'ts']) {
  const hub = server(t, { engine: engines[0], port: 0, security: { key, certificate, passphrase, clientCa: trusted } })
  await hub.ready
  const security = { certificate: trusted, identity: { key, certificate }, passphrase }
  await t.notThrowsAsync(client(t, { engine: engines[1], ...hub.address, security }).ready)
  return hub
}

for (const [form, files] of Object.entries(FORMS)) {
  test.serial(`files load on both engines: ${form}`, async (t) => {
    await connects(t, files)
    await connects(t, files, ['ts', 'native'])
  })
}

const withOpenssl = testUnless(
  findProgram('openssl') ? undefined : 'needs openssl: install it, and have it on the PATH',
  test.serial,
)
const openssl = (line: string) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' })
file('whole.pem', Buffer.concat([chainOf(leaf), root.certificate]))
const pkcs12 = (flags: string) => openssl(`pkcs12 -export -inkey key.pem -in whole.pem ${flags}`)

withOpenssl('PKCS#12 loads with its chain, however it is encrypted', async (t) => {
  for (const [passphrase, flags] of [
    ['sésame', ''],
    ['secret', ' -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1'],
    ['secret', ' -keypbe NONE -certpbe NONE'],
    [undefined, ''],
  ]) {
    const pfx = pkcs12(`-passout pass:${passphrase ?? ''}${flags}`)
    await connects(t, { key: pfx, certificate: pfx, passphrase })
  }
})

withOpenssl("a PKCS#12 file's CA is not trusted for clients, and a wrong passphrase is named", async (t) => {
  const pfx = pkcs12('-passout pass:secret')
  const security = { key: pfx, certificate: pfx, passphrase: 'secret', clientCa: issue().certificate }
  const hub = server(t, { port: 0, security }).on('warning', () => {})
  await hub.ready
  const own = { certificate: root.certificate, identity: { key: leaf.key, certificate: chainOf(leaf) } }
  await t.throwsAsync(client(t, { ...hub.address, security: own }).ready, { code: 'TLS', message: /was refused/ })
  await t.throwsAsync(server(t, { port: 0, security: { ...security, passphrase: 'wrong' } }).ready, {
    code: 'TLS',
    message: /does not decrypt/,
  })
})

withOpenssl('PKCS#7 loads as PEM and as DER', async (t) => {
  for (const form of ['PEM', 'DER']) {
    const bundle = openssl(`crl2pkcs7 -nocrl -certfile whole.pem -outform ${form}`)
    await connects(t, { key: readFileSync(join(folder, 'key.pem')), certificate: bundle, trusted: bundle })
  }
})

test('an unusable file says why, and shows no secret', async (t) => {
  const lines = `${rsa.key}`.split('\n').filter((line) => /^[^-]{20}/.test(line))
  const jwk = rsa.privateKey.export({ format: 'jwk' })
  const { key: encrypted } = exported(rsa, 'pkcs8', 'pem', LOCK)
  const { key: encryptedDer } = exported(rsa, 'pkcs8', 'der', LOCK)
  const secrets = ['horse', jwk.d!, rsa.key.toString('base64').slice(40, 80), ...lines]
  for (const [security, message] of [
    [{ key: join(folder, 'absent.pem') }, /security\.key.*ENOENT.*absent\.pem/],
    [{ key: folder }, /security\.key.*EISDIR/],
    [{ key: rsa.certificate }, /no PEM private key/],
    [{ key: leaf.key }, /not the key of security\.certificate/],
    [{ key: encrypted }, /set security\.passphrase/],
    [{ key: encryptedDer }, /set security\.passphrase/],
    [{ key: encrypted, passphrase: 'wrong horse' }, /does not decrypt/],
    [{ key: rsa.key.toString('base64').slice(0, 900) }, /no PEM private key/],
    [{ key: rsa.key.toString('base64').slice(4) }, /neither PEM nor/],
    [{ key: lines.join('\\n') }, /neither PEM nor/],
    [{ key: `"${lines[1]}"` }, /neither PEM nor/],
    [{ key: `${lines[1]}\0` }, /neither PEM nor/],
    [{ key: JSON.stringify(jwk) }, /neither PEM nor/],
    [{ key: `${rsa.key}`.slice(3) }, /neither PEM nor/],
    [{ key: `${rsa.key}`.slice(0, 900) }, /no PEM private key/],
    [{ certificate: `${rsa.key}` }, /security\.certificate.*no PEM certificate/],
    [{ clientCa: [root.certificate, der(root).subarray(0, 99)] }, /security\.clientCa\[1\].*no PEM certificate/],
    [{ clientCa: Buffer.alloc((16 << 20) + 1) }, /longer than/],
  ]) {
    const { ready } = server(t, { port: 0, security: { key: rsa.key, certificate: rsa.certificate, ...security } })
    const shown = inspect(await t.throwsAsync(ready, { code: 'TLS', message }), { depth: 9 })
    t.false(
      secrets.some((secret) => shown.includes(secret)),
      `${message}`,
    )
  }
})
