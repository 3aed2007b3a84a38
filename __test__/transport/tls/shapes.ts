// Certificates and chains, good and bad, and the verdicts of node:tls and of both engines on them.
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import tls from 'node:tls'
import { createClient, createServer } from '../../../ts/index.ts'
import { extensions, issue, type Issued, type Request } from '../../support/certificates.ts'
import { SOAK } from '../../support/waiting.ts'

export interface Shape {
  readonly key: Buffer
  readonly chain: Buffer
  readonly trusted: Buffer
  /** The name that a client expects. Default: localhost. */
  readonly servername?: string
}

const { keyUsage, netscapeEmailOnly, pathLength, permittedName, purpose, unknown } = extensions
const EXPIRED: Request = { valid: [-9, -2] }
const FUTURE: Request = { valid: [2, 9] }
const NO_NAMES: Request = { name: 'localhost', hosts: [] }
const pem = (list: Issued[]) => Buffer.concat(list.map(({ certificate }) => certificate))
const shape = (sent: Issued[], trusted: Issued[]): Shape => ({
  key: sent[0].key,
  chain: pem(sent),
  trusted: pem(trusted),
})

/** The certificates of a path, leaf first. Each is issued by the next, and the last signs itself. */
function path(...requests: Request[]): Issued[] {
  return requests.reduceRight<Issued[]>(
    (above, request, index) => [
      issue({ ...(index > 0 && { ca: true, hosts: [] }), ...request, issuer: above[0] }),
      ...above,
    ],
    [],
  )
}

/** The root is trusted and the rest is sent. A lone certificate is both. */
function chain(...requests: Request[]): () => Shape {
  return () => {
    const all = path(...requests)
    return shape(all.length > 1 ? all.slice(0, -1) : all, all.slice(-1))
  }
}

/** Of a leaf, an intermediate, their root and an unrelated root (0 to 3), these are sent and these trusted. */
function arranged(sent: number[], trusted: number[]): () => Shape {
  return () => {
    const all = [...path({}, {}, {}), issue()]
    return shape(
      sent.map((index) => all[index]),
      trusted.map((index) => all[index]),
    )
  }
}

const expecting = (servername: string, leaf: Request) => () => ({ ...chain(leaf, {})(), servername })

/** Whether Node accepts it from a server and from a client. Without those, that depends on Node's version. */
type Row = [make: () => Shape, server?: boolean, client?: boolean]
const good = (make: () => Shape): Row => [make, true, true]
const bad = (make: () => Shape): Row => [make, false, false]
const badServer = (make: () => Shape): Row => [make, false, true]

export const SHAPES: Record<string, Row> = {
  'self-signed and marked as a CA': good(chain({})),
  'self-signed and no CA': good(chain({ ca: false })),
  'self-signed, version 1': good(chain({ ...NO_NAMES, version: 1 })),
  'self-signed, with a common name only': good(chain(NO_NAMES)),
  'self-signed and expired': bad(chain(EXPIRED)),
  'self-signed, for mail only': bad(chain({ extensions: [purpose('email')] })),
  'self-signed, for signing certificates only': bad(chain({ extensions: [keyUsage('keyCertSign')] })),
  'self-signed, with an unknown critical extension': bad(chain({ extensions: [unknown(true)] })),
  'self-signed with SHA-1': good(chain({ digest: 'sha1' })),

  'a leaf of a root': good(chain({}, {})),
  'a version 1 leaf': good(chain({ ...NO_NAMES, version: 1 }, {})),
  'a leaf that is marked as a CA': good(chain({ ca: true }, {})),
  'a leaf without basic constraints': good(chain({ ca: null }, {})),
  'an expired leaf': bad(chain(EXPIRED, {})),
  'a leaf that is not valid yet': bad(chain(FUTURE, {})),
  'a leaf for servers': [chain({ extensions: [purpose('server')] }, {}), true, false],
  'a leaf for clients': badServer(chain({ extensions: [purpose('client')] }, {})),
  'a leaf for any purpose': bad(chain({ extensions: [purpose('any')] }, {})),
  'a leaf whose key only signs revocation lists': bad(chain({ extensions: [keyUsage('cRLSign')] }, {})),
  'a leaf whose key only enciphers': [chain({ extensions: [keyUsage('keyEncipherment')] }, {}), true, false],
  'a leaf with a Netscape type for mail': bad(chain({ extensions: [netscapeEmailOnly()] }, {})),
  'a leaf with an unknown critical extension': bad(chain({ extensions: [unknown(true)] }, {})),
  'a leaf that is longer than a TLS record': good(chain({ extensions: [unknown(false, 20_000)] }, {})),
  'a leaf signed with SHA-512': good(chain({ digest: 'sha512' }, {})),
  'a leaf signed with SHA-1': [chain({ digest: 'sha1' }, {})],

  'a common name only': good(chain(NO_NAMES, {})),
  'a wrong common name': badServer(chain({ name: 'other.test', hosts: [] }, {})),
  'a common name beside another DNS name': badServer(chain({ name: 'localhost', hosts: ['other.test'] }, {})),
  'a common name beside an address': good(chain({ name: 'localhost', hosts: ['127.0.0.1'] }, {})),
  'an address as the common name': badServer(expecting('127.0.0.1', { name: '127.0.0.1', hosts: [] })),
  'an address': good(expecting('127.0.0.1', {})),
  'a wildcard': good(expecting('a.queue.test', { hosts: ['*.queue.test'] })),
  'a partial wildcard': good(expecting('ab.queue.test', { hosts: ['a*.queue.test'] })),
  'a wildcard for two labels': badServer(expecting('a.b.queue.test', { hosts: ['*.queue.test'] })),
  'a wildcard for a whole top-level domain': badServer(expecting('queue.test', { hosts: ['*.test'] })),
  'a name in capitals, with a final dot': good(expecting('QUEUE.test.', { hosts: ['queue.test'] })),
  'a name that is not valid in DNS': good(expecting('-a_.test', { hosts: ['-a_.test'] })),

  'a version 1 root': good(chain({}, { version: 1 })),
  'an expired root': bad(chain({}, EXPIRED)),
  'a root that is not valid yet': bad(chain({}, FUTURE)),
  'a root that is no CA': bad(chain({}, { ca: false })),
  'a root with a key usage and no basic constraints': good(
    chain({}, { ca: null, extensions: [keyUsage('keyCertSign')] }),
  ),
  'a root that may not sign certificates': bad(chain({}, { extensions: [keyUsage('digitalSignature')] })),
  'a root for mail only': bad(chain({}, { extensions: [purpose('email')] })),
  'a root that allows no intermediate': bad(chain({}, {}, { ca: null, extensions: [pathLength(0)] })),
  'a root that permits the name': good(chain({}, { extensions: [permittedName('localhost')] })),
  'a root that permits another name': bad(chain({}, { extensions: [permittedName('other.test')] })),
  'a root with the right name and another key': bad(() => ({
    ...chain({}, { name: 'root' })(),
    trusted: issue({ name: 'root' }).certificate,
  })),

  'an intermediate': good(chain({}, {}, {})),
  'eight intermediates': good(chain(...Array.from({ length: 10 }, () => ({})))),
  'an expired intermediate': bad(chain({}, EXPIRED, {})),
  'an intermediate that is no CA': bad(chain({}, { ca: false }, {})),
  'a version 1 intermediate': bad(chain({}, { version: 1 }, {})),
  'an intermediate that may not sign certificates': bad(chain({}, { extensions: [keyUsage('digitalSignature')] }, {})),
  'a missing intermediate': bad(arranged([0], [2])),
  'an intermediate that is trusted and not sent': good(arranged([0], [1, 2])),
  'a chain out of order, with its root and a stranger': good(arranged([0, 3, 2, 1], [2])),
  'a chain with its root, which is not trusted': bad(arranged([0, 1, 2], [3])),

  'P-384 under P-521': good(chain({ keyType: 'P-384' }, { keyType: 'P-521' })),
  'P-521 under secp256k1': good(chain({ keyType: 'P-521' }, { keyType: 'secp256k1' })),
  'Ed25519 under Ed448': good(chain({ keyType: 'Ed25519' }, { keyType: 'Ed448' })),
  Ed448: [chain({ keyType: 'Ed448' }, {})],
  'RSA-2048': good(chain({ keyType: 'RSA-2048' })),
  'RSA-PSS': good(chain({ keyType: 'RSA-PSS' }, {})),
  'RSA-1024': [chain({ keyType: 'RSA-1024' }, {})],
  'a root of RSA-1024': [chain({}, { keyType: 'RSA-1024' })],
  'a root of RSA-512': bad(chain({}, { keyType: 'RSA-512' })),
  'RSA-512': bad(chain({ keyType: 'RSA-512' }, {})),
  secp256k1: bad(chain({ keyType: 'secp256k1' }, {})),
}

const ORDINARY = chain({})()
export const ROLES = ['server', 'client'] as const

/** Whether `shape` is accepted from the side of this role: by bare node:tls, and by each engine from the other. */
export async function verdicts(shape: Shape, role: (typeof ROLES)[number]): Promise<Record<string, boolean>> {
  const [server, client] = role === 'server' ? [shape, undefined] : [ORDINARY, shape]
  const found = { node: await byNode(server, client) }
  for (const serverEngine of ['native', 'ts']) {
    for (const clientEngine of ['native', 'ts']) {
      if (clientEngine === serverEngine && !SOAK) continue
      found[`${serverEngine} server, ${clientEngine} client`] = await byEngines(
        server,
        client,
        serverEngine,
        clientEngine,
      )
    }
  }
  return found
}

async function byNode(server: Shape, client: Shape | undefined): Promise<boolean> {
  let listener: tls.Server | undefined
  let socket: tls.TLSSocket | undefined
  try {
    const options = { key: server.key, cert: server.chain, ca: client?.trusted, requestCert: client !== undefined }
    listener = tls.createServer(options, (accepted) => accepted.on('error', () => {}).end('admitted'))
    await once(listener.listen(0, '127.0.0.1'), 'listening')
    const { servername = 'localhost' } = server
    socket = tls.connect({
      host: '127.0.0.1',
      port: (listener.address() as AddressInfo).port,
      ca: server.trusted,
      key: client?.key,
      cert: client?.chain,
      checkServerIdentity: (_, certificate) => tls.checkServerIdentity(servername, certificate),
    })
    return (await socket.toArray()).length > 0
  } catch {
    return false
  } finally {
    socket?.destroy()
    listener?.close()
  }
}

/** A refusal counts only if its code is `TLS`. Any other error is thrown. */
async function byEngines(server: Shape, client: Shape | undefined, serverEngine, clientEngine): Promise<boolean> {
  const security = { key: server.key, certificate: server.chain, clientCa: client?.trusted }
  const queues = [createServer({ engine: serverEngine, port: 0, security }).on('warning', () => {})]
  try {
    await queues[0].ready
    const identity = client && { key: client.key, certificate: client.chain }
    const own = { certificate: server.trusted, servername: server.servername ?? 'localhost', identity }
    const session = { connectTimeout: 10_000 }
    queues.push(createClient({ engine: clientEngine, ...queues[0].address, security: own, session }))
    await queues[1].ready
    return true
  } catch (error) {
    if (error.code !== 'TLS')
      throw new Error(`${serverEngine} server, ${clientEngine} client: ${error.message}`, { cause: error })
    return false
  } finally {
    for (const queue of queues) queue.destroy()
  }
}
