// TLS with a self-signed certificate, and a token for each client. It needs the openssl command.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { createHash, randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createClient, createServer } from 'net-queue'

const directory = mkdtempSync(join(tmpdir(), 'net-queue-'))
process.on('exit', () => rmSync(directory, { recursive: true }))
const [key, certificate] = [join(directory, 'key.pem'), join(directory, 'certificate.pem')]
const request = 'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=queue -addext subjectAltName=IP:127.0.0.1'
execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'pipe' })

// The server keeps only a digest of each token, with the ID that it belongs to.
const digest = (text = '') => createHash('sha256').update(text).digest('hex')
const [id, token] = [randomUUID(), randomUUID()]
const owners = new Map([[digest(token), id]])

const server = createServer({
  port: 0,
  security: { key, certificate },
  authenticate: (peer, credentials) => owners.get(digest(credentials)) === peer,
})
await server.ready
const client = createClient({ ...server.address, id, credentials: token, security: { certificate } })
try {
  await client.put('a secret')
  const { peer, data } = await server.get()
  assert.deepEqual([peer, data], [id, 'a secret'])

  const impostor = createClient({ ...server.address, credentials: 'a guess', security: { certificate } })
  await assert.rejects(impostor.ready, { code: 'UNAUTHORIZED' })
  // Without `certificate` a client trusts the system's authorities, and none of them signed this one.
  const doubter = createClient({ ...server.address, security: {} })
  await assert.rejects(doubter.ready, { code: 'TLS' })
  console.log('the message arrived over TLS; a wrong token and an untrusted certificate were refused')
} finally {
  await Promise.all([client.close(), server.close()])
}
