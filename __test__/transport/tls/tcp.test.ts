import { execFileSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect, createServer } from 'node:tls'
import test from 'ava'
import { REFUSAL } from '../../../ts/wire/frame.ts'
import { ENGINES, site, tcpRig } from '../../conformance/rig.ts'
import { issue, tlsPair } from '../../support/certificates.ts'
import { findProgram } from '../../support/daemon.ts'
import { hello } from '../../wire/frames.ts'
import { RawPeer } from '../../wire/raw-peer.ts'

const folder = mkdtempSync(join(tmpdir(), 'net-queue-tls-'))
test.after.always(() => rmSync(folder, { recursive: true }))

function file(name: string, content): string {
  writeFileSync(join(folder, name), content)
  return join(folder, name)
}

const root = issue({ name: 'root' })
const middle = issue({ issuer: root, ca: true })
const leaf = issue({ issuer: middle })
const rsa = issue({ keyType: 'RSA-2048' })
const own = ({ key, certificate }) => ({ key, certificate })
const chained = { key: leaf.key, certificate: Buffer.concat([leaf.certificate, middle.certificate]) }

/** Connects through a proxy that counts the links, and resolves to them and to the client's fate. */
async function attempt(t, [serverEngine, clientEngine], serverSecurity, clientSecurity, clientOptions = {}) {
  const place = await site(t, tcpRig(serverEngine, clientEngine))
  await place.server({ security: serverSecurity })
  const proxy = await place.proxy()
  const client = place.client({ port: proxy.port, security: clientSecurity, ...clientOptions })
  const error = await client.put('secret').catch((reason) => reason)
  return { error, links: proxy.links }
}

const PAIRS = ENGINES.flatMap((server) => ENGINES.map((client) => [server, client]))
const [expired, future, elsewhere] = [{ valid: [-9, -2] }, { valid: [2, 9] }, { hosts: ['other.test'] }]
const underRoot = (request) => ({
  server: own(issue({ ...request, issuer: root })),
  client: { certificate: root.certificate },
})
const mutual = (identity) => ({
  server: { ...chained, clientCa: root.certificate },
  client: { certificate: root.certificate, identity },
})
const expiredRoot = issue(expired)
const selfSignedClient = issue()

const ACCEPTED = {
  'a self-signed certificate that is marked as a CA': tlsPair(),
  'a chain through an intermediate': { server: chained, client: { certificate: root.certificate } },
  'a leaf that is trusted without its issuer': { server: own(leaf), client: { certificate: leaf.certificate } },
  'another name, given as servername': (({ server, client }) => ({
    server,
    client: { ...client, servername: 'other.test' },
  }))(tlsPair(elsewhere)),
  'a client certificate from the CA': mutual(own(issue({ issuer: root }))),
  'a client certificate that the server lists without its issuer': {
    server: { ...chained, clientCa: leaf.certificate },
    client: { certificate: root.certificate, identity: own(leaf) },
  },
  'a client certificate of a trusted intermediate': {
    server: { ...chained, clientCa: middle.certificate },
    client: { certificate: root.certificate, identity: own(leaf) },
  },
  "a lone leaf whose issuer is among its own side's trusted certificates": {
    server: { ...own(leaf), clientCa: [root.certificate, middle.certificate] },
    client: { certificate: root.certificate, identity: chained },
  },
  'a self-signed client certificate that the server lists': {
    server: { ...chained, clientCa: selfSignedClient.certificate },
    client: { certificate: root.certificate, identity: own(selfSignedClient) },
  },
}
const REFUSED = {
  'an expired self-signed certificate': [tlsPair(expired), /expired/],
  'an expired leaf': [underRoot(expired), /expired/],
  'a certificate that is not valid yet': [tlsPair(future), /not (valid yet|yet valid)/],
  'a wrongly named self-signed certificate': [tlsPair(elsewhere), /does not match/],
  'a wrongly named leaf': [underRoot(elsewhere), /does not match/],
  'an untrusted certificate': [{ server: tlsPair().server, client: { certificate: root.certificate } }, /self-signed/],
  "a certificate that the system's store does not know": [{ server: chained, client: {} }, /issuer/],
  'a leaf signed by a trusted certificate that is no CA': [
    { server: own(issue({ issuer: leaf })), client: { certificate: leaf.certificate } },
    /CA|issuer|purpose/,
  ],
  'a leaf of an expired CA': [
    {
      server: own(issue({ issuer: expiredRoot })),
      client: { certificate: Buffer.concat([root.certificate, expiredRoot.certificate]) },
    },
    /expired/,
  ],
  'a missing client certificate': [mutual(undefined), /certificate/i],
  'an untrusted client certificate': [mutual(own(issue({ issuer: issue({ name: 'root' }) }))), /certificate|alert/i],
  'an expired client certificate': [mutual(own(issue({ ...expired, issuer: root }))), /expired/i],
}

for (const engines of PAIRS) {
  const name = tcpRig(...engines).name
  for (const [what, { server, client }] of Object.entries(ACCEPTED)) {
    test.serial(`${name}: ${what} works`, async (t) => {
      t.deepEqual(await attempt(t, engines, server, client), { error: undefined, links: 1 })
    })
  }
  for (const [what, [{ server, client }, reason]] of Object.entries(REFUSED)) {
    test.serial(`${name}: ${what} gives TLS at once`, async (t) => {
      const { error, links } = await attempt(t, engines, server, client)
      t.deepEqual([error?.code, links], ['TLS', 1], error?.message)
      t.regex(error.message, reason)
    })
  }

  test.serial(`${name}: TLS on one side only gives an error that names the security option`, async (t) => {
    const { server, client } = tlsPair()
    const impatient = { session: { connectTimeout: 1500 } }
    t.regex((await attempt(t, engines, server, undefined, impatient)).error.message, /security option/)
    const { error, links } = await attempt(t, engines, undefined, client)
    t.deepEqual([error.code, links], ['TLS', 1])
    t.regex(error.message, /does not speak TLS.*security option/)
  })
}

const trustAll = { certificate: Buffer.concat([root.certificate, rsa.certificate]) }

for (const engine of ENGINES) {
  const engines = [engine, engine]
  for (const version of ['TLSv1.2', 'TLSv1.3']) {
    test.serial(`${engine}: ${version} works as a server and as a client`, async (t) => {
      const versions = { minVersion: version, maxVersion: version }
      const place = await site(t, tcpRig(engine))
      await place.server({ security: own(rsa) })
      const socket = connect({ port: place.port, host: '127.0.0.1', ca: rsa.certificate, ...versions })
      t.like(await new RawPeer(t, socket, hello()).nextJson(), { kind: 2 })
      const listener = createServer({ key: rsa.key, cert: rsa.certificate, ...versions }).listen(0, '127.0.0.1')
      t.teardown(() => listener.close())
      await once(listener, 'listening')
      const client = place.client({ port: listener.address().port, security: trustAll })
      t.like(await new RawPeer(t, (await once(listener, 'secureConnection'))[0]).nextJson(), { kind: 1, id: client.id })
    })
  }

  test.serial(`${engine}: TLS 1.2 verifies client certificates, with every kind of signature`, async (t) => {
    const server = await (await site(t, tcpRig(engine))).server({ security: mutual(undefined).server })
    server.on('warning', () => {})
    const strong = issue({ issuer: root, keyType: 'RSA-2048' })
    for (const [{ key, certificate: cert }, sigalgs, kind] of [
      [strong, 'ECDSA+SHA256:RSA+SHA384', 2],
      [strong, 'ECDSA+SHA256:RSA-PSS+SHA512', 2],
      [issue({ issuer: root, keyType: 'P-384' }), 'ECDSA+SHA256', 2],
      [issue({ issuer: root, keyType: 'Ed25519' }), undefined, 2],
      [issue(), undefined, REFUSAL],
    ]) {
      const socket = connect({ ...server.address, ca: root.certificate, key, cert, sigalgs, maxVersion: 'TLSv1.2' })
      t.like(await new RawPeer(t, socket, hello({ id: randomUUID() })).nextJson(), { kind })
    }
  })

  test.serial(`${engine}: a client reaches a server that has only ciphers that rustls lacks`, async (t) => {
    const old = { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-RSA-AES128-SHA256' }
    const listener = createServer({ key: rsa.key, cert: rsa.certificate, ...old }).listen(0, '127.0.0.1')
    t.teardown(() => listener.close())
    await once(listener, 'listening')
    const client = (await site(t, tcpRig(engine))).client({ port: listener.address().port, security: trustAll })
    t.like(await new RawPeer(t, (await once(listener, 'secureConnection'))[0]).nextJson(), { kind: 1, id: client.id })
  })

  test(`${engine}: a CA's dates count at each handshake, not at the start`, async (t) => {
    const change = 1.5 / 86_400
    const [old, next] = [issue({ valid: [-1, change] }), issue({ valid: [change, 1] })]
    const passed = sleep(2600)
    const place = await site(t, tcpRig(engine))
    const server = await place.server({ security: { ...chained, clientCa: [old.certificate, next.certificate] } })
    server.on('warning', () => {})
    await passed
    const dial = (issuer) => place.client({ security: mutual(own(issue({ issuer }))).client }).ready
    await t.throwsAsync(dial(old), { code: 'TLS', message: /EXPIRED/ })
    await t.notThrowsAsync(dial(next))
  })

  test.serial(`${engine}: the system's store is the default, and no variable turns verification off`, async (t) => {
    const before = { ...process.env }
    t.teardown(() => void (process.env = before))
    process.env = { ...before, SSL_CERT_FILE: file('roots.pem', root.certificate), NODE_TLS_REJECT_UNAUTHORIZED: '0' }
    t.is((await attempt(t, engines, chained, {})).error, undefined)
    t.is((await attempt(t, engines, own(rsa), {})).error.code, 'TLS')
  })

  test.serial(`${engine}: resuming a TLS session is no way round a client certificate`, async (t) => {
    const server = await (await site(t, tcpRig(engine))).server({ security: mutual(undefined).server })
    let session
    for (let round = 0; round < 2; round++) {
      const socket = connect({ ...server.address, ca: root.certificate, session })
      socket.on('session', (ticket) => (session = ticket))
      await Promise.race([new RawPeer(t, socket, hello()).closed, once(server, 'join')])
    }
    t.deepEqual(server.peers, [])
  })

  const openssl = findProgram('openssl')
  ;(openssl ? test.serial : test.skip)(`${engine}: a certificate from openssl req -x509 works`, async (t) => {
    const [key, certificate] = ['key', 'certificate'].map((name) => join(folder, `openssl-${engine}-${name}.pem`))
    const request = 'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1'
    execFileSync(openssl, [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'pipe' })
    t.is((await attempt(t, engines, { key, certificate }, { certificate })).error, undefined)
  })
}
