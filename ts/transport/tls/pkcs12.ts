import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { Duplex } from 'node:stream'
import { connect, createSecureContext, type DetailedPeerCertificate, TLSSocket } from 'node:tls'
import { immediate } from '../../base/clock.ts'

/**
 * The certificate chain of a PKCS#12 file, leaf first. Node opens such a file only to use it, so this has it present
 * the chain in a handshake in memory. Handing the file to real connections would also make them trust its CAs.
 */
export async function pkcs12Chain(pfx: Buffer, passphrase: string | undefined): Promise<X509Certificate[]> {
  const secureContext = createSecureContext({ pfx, passphrase })
  const ends: Duplex[] = [1, 0].map(
    (other) =>
      new Duplex({
        read() {},
        write: (bytes, _, done) => void immediate(() => (ends[other].push(bytes), done())),
      }),
  )
  const server = new TLSSocket(ends[0], { isServer: true, secureContext })
  const client = connect({ socket: ends[1], ca: [], rejectUnauthorized: false }).on('error', () => {})
  server.on('error', (error) => client.destroy(error))
  try {
    await once(client, 'secureConnect')
    const chain = new Set<DetailedPeerCertificate>()
    for (let next = client.getPeerCertificate(true); next && !chain.has(next); next = next.issuerCertificate) {
      chain.add(next)
    }
    return Array.from(chain, ({ raw }) => new X509Certificate(raw))
  } finally {
    client.destroy()
    server.destroy()
  }
}
