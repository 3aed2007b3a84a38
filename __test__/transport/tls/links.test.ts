// What the TCP transports promise below the session, with and without TLS.
import { execFile, spawnSync } from 'node:child_process'
import { X509Certificate } from 'node:crypto'
import { readlinkSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import test from 'ava'
import { loadAddon } from '../../../ts/base/addon.ts'
import { resolveSettings } from '../../../ts/queue/settings.ts'
import { IGNORE, wasRefused } from '../../../ts/transport/link.ts'
import { NativeTransport } from '../../../ts/transport/native/index.ts'
import { NativeLink } from '../../../ts/transport/native/link.ts'
import { TcpTransport } from '../../../ts/transport/tcp/index.ts'
import type { Link } from '../../../ts/transport/transport.ts'
import { HELLO } from '../../../ts/wire/frame.ts'
import { issue, type Issued, tlsPair } from '../../support/certificates.ts'
import { testUnless } from '../../support/needs.ts'
import { reservedPort } from '../../support/waiting.ts'

const addon = loadAddon()
const { signal } = new AbortController()
const own = ({ key, certificate }: Issued) => ({ key, certificate })
const fingerprint = ({ certificate }: Issued) => new X509Certificate(certificate).fingerprint256

function open(t, engine: string, options, native = addon) {
  const settings = resolveSettings(options)
  const events = { warning() {}, fatal: (error) => t.fail(error.message) }
  const transport = engine === 'ts' ? new TcpTransport(settings, events) : new NativeTransport(native, settings, events)
  // A transport never keeps the process alive.
  const alive = setInterval(() => {}, 60_000)
  t.teardown(() => transport.close(true).finally(() => clearInterval(alive)))
  return transport
}

/** `greet` sends a client's first frame, and resolves to the server's link when it arrives. */
async function listen(t, engine: string, options, native = addon) {
  const transport = open(t, engine, { purpose: 'server', port: 0, ...options }, native)
  let arrived: (link: Link) => void
  const { port } = await transport.listen((link) => (link.handler = { ...IGNORE, frame: () => arrived(link) }))
  const dial = (security, theirs = addon) =>
    open(t, engine, { purpose: 'client', port, security }, theirs).connect(signal)
  function greet(link: Link): Promise<Link> {
    link.send(HELLO, [Buffer.from('{}')])
    link.flush()
    return new Promise((resolve) => (arrived = resolve))
  }
  return { transport, port, dial, greet }
}

/** Both ends of a link with mutual TLS, on which each side trusts `root`. */
async function mutual(t, engine: string, root: Issued, server: Issued, client: Issued, clientAddon = addon) {
  const { dial, greet } = await listen(t, engine, { security: { ...own(server), clientCa: root.certificate } })
  const near = await dial(
    { certificate: root.certificate, servername: 'localhost', identity: own(client) },
    clientAddon,
  )
  return { near, far: await greet(near) }
}

for (const engine of ['native', 'ts']) {
  test(`${engine}: a link has its peer's certificate, unless that was refused`, async (t) => {
    const root = issue()
    const [server, client] = [issue({ issuer: root }), issue({ issuer: root })]
    const { near, far } = await mutual(t, engine, root, server, client)
    t.deepEqual(
      [near.certificate?.fingerprint256, far.certificate?.fingerprint256, far.rejection],
      [fingerprint(server), fingerprint(client), undefined],
    )
    const { far: stranger } = await mutual(t, engine, root, server, issue())
    t.deepEqual([stranger.certificate, stranger.rejection?.code], [undefined, 'TLS'])
  })

  for (const [mode, pair] of Object.entries({ plain: undefined, TLS: tlsPair() })) {
    test(`${engine}, ${mode}: stopListening frees the port at once, and links go on`, async (t) => {
      const { transport, port, dial, greet } = await listen(t, engine, {
        security: pair?.server,
        port: await reservedPort(),
      })
      const [early, witness] = [await dial(pair?.client), await dial(pair?.client)]
      // Connections are accepted in order, so the earlier one has been too.
      await greet(witness)
      transport.stopListening()
      t.true(wasRefused(await t.throwsAsync(dial(pair?.client), { code: 'CONNECT' })))
      const successor = await listen(t, engine, { port })
      successor.transport.stopListening()
      await listen(t, engine, { port })
      const link = await greet(early)
      t.deepEqual([link.certificate, link.rejection], [undefined, undefined])
    })
  }

  test(`${engine}: a name whose addresses all refuse counts as refused, and a TLS failure does not`, async (t) => {
    const client = open(t, engine, { purpose: 'client', host: 'localhost', port: await reservedPort() })
    t.true(wasRefused(await t.throwsAsync(client.connect(signal))))
    const { dial } = await listen(t, engine, { security: tlsPair().server })
    t.false(wasRefused(await t.throwsAsync(dial(tlsPair().client), { code: 'TLS' })))
  })
}

test('every certificate whose key rustls can sign with keeps the native data path', async (t) => {
  const root = issue()
  for (const request of [
    { issuer: root },
    { issuer: root, ca: true, keyType: 'RSA-2048' },
    { issuer: root, keyType: 'P-521' },
    { issuer: root, keyType: 'Ed25519' },
    { issuer: root, name: 'localhost', version: 1 },
    undefined,
  ] as const) {
    const both = request ? issue(request) : root
    const { near, far } = await mutual(t, 'native', root, both, both)
    t.true(near instanceof NativeLink && far instanceof NativeLink)
  }
})

test('native: a trusted certificate is refused from a peer that signs with another key', async (t) => {
  const root = issue()
  const key = issue().privateKey.export({ type: 'pkcs8', format: 'der' })
  const TlsConfig = {
    client: (name, identity, schemes) => addon.TlsConfig.client(name, { ...identity, key }, schemes),
    server: (identity, clientCas, schemes) => addon.TlsConfig.server({ ...identity, key }, clientCas, schemes),
  }
  const keyless = { ...addon, TlsConfig }
  const { far } = await mutual(t, 'native', root, root, root, keyless)
  t.is(far.certificate, undefined)
  t.regex(far.rejection!.message, /not signed with the certificate's key/)
  const { dial } = await listen(t, 'native', { security: own(root) }, keyless)
  await t.throwsAsync(dial({ certificate: root.certificate }), { code: 'TLS', message: /not signed with/ })
})

const NAMESPACE = ['-rn', 'sh', '-c', 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"', 'sh']
const withNamespace = testUnless(
  spawnSync('unshare', [...NAMESPACE, 'true']).status === 0 ? undefined : 'needs unshare and ip',
)

withNamespace('a client that reaches itself is refused, and leaves the port free for the server', async (t) => {
  const program = fileURLToPath(new URL('../peers/self-connection.ts', import.meta.url))
  const command = [process.execPath, '--import=tsx', program, readlinkSync('/proc/self/ns/net')]
  const { stdout } = await promisify(execFile)('unshare', [...NAMESPACE, ...command])
  const outcome = { refused: true, leftovers: 0 }
  t.deepEqual(JSON.parse(stdout), {
    'native plain': outcome,
    'native TLS': outcome,
    'ts plain': outcome,
    'ts TLS': outcome,
  })
})
