import { once } from 'node:events'
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createServer } from 'node:tls'
import test from 'ava'
import { startAedes } from '../../support/brokers.ts'
import { issue, type Issued } from '../../support/certificates.ts'
import { FaultyProxy } from '../../support/proxy.ts'
import { scratch } from '../../support/scratch.ts'
import { record, until } from '../../support/waiting.ts'
import { client, exchange, listening, onBroker, server, service } from '../support.ts'

const KINDS = { native: { engine: 'native' }, ts: { engine: 'ts' }, gRPC: { backend: 'grpc' } } as const
const own = ({ key, certificate }: Issued) => ({ key, certificate })

/** Paths that lead through a symbolic link, which `renew` swaps as Kubernetes does. */
function mounted(t, first: Issued) {
  const folder = scratch(t)
  let count = 0
  function renew({ key, certificate }: Pick<Issued, 'key' | 'certificate'>): void {
    const version = join(folder, `${count++}`)
    mkdirSync(version)
    writeFileSync(join(version, 'key'), key)
    writeFileSync(join(version, 'certificate'), certificate)
    symlinkSync(version, join(folder, 'next'))
    renameSync(join(folder, 'next'), join(folder, 'live'))
  }
  renew(first)
  return { files: { key: join(folder, 'live', 'key'), certificate: join(folder, 'live', 'certificate') }, renew }
}

async function start(t, kind, security) {
  const hub = server(t, { ...kind, port: 0, security })
  const warnings = record(hub, 'warning')
  await hub.ready
  const dial = (theirs) => client(t, { ...kind, ...hub.address, security: theirs })
  async function admits(theirs): Promise<boolean> {
    const queue = dial(theirs)
    const admitted = await queue.ready.then(
      () => true,
      () => false,
    )
    await queue.close().catch(() => {})
    if (!admitted) await sleep(100)
    return admitted
  }
  const complaints = () =>
    warnings.map(([, error]) => error as Error).filter(({ message }) => /stay in use/.test(message))
  return { hub, dial, admits, complaints }
}

for (const [name, kind] of Object.entries(KINDS)) {
  test(`${name}: a server takes up a renewed certificate, and its links go on`, async (t) => {
    const [first, second, unusual] = [issue(), issue(), issue({ issuer: issue(), keyType: 'RSA-PSS' })]
    const { files, renew } = mounted(t, first)
    const { hub, dial, admits, complaints } = await start(t, kind, files)
    const early = dial({ certificate: first.certificate })
    await early.ready
    // rustls cannot sign with the third key, so the native engine has to hand its port to Node.
    for (const next of [second, unusual, first]) {
      renew(next)
      await until(() => admits({ certificate: next.certificate }))
    }
    t.false(await admits({ certificate: second.certificate }))
    await early.put('still here')
    t.is((await hub.get()).data, 'still here')
    t.deepEqual(complaints(), [])
  })

  test(`${name}: a renewed clientCa decides who is admitted`, async (t) => {
    const [identity, old, next] = [issue(), issue(), issue()]
    const { files, renew } = mounted(t, old)
    const { admits } = await start(t, kind, { ...own(identity), clientCa: files.certificate })
    const as = (who: Issued) => admits({ certificate: identity.certificate, identity: own(who) })
    t.deepEqual([await as(old), await as(next)], [true, false])
    renew(next)
    await until(() => as(next))
    t.false(await as(old))
  })

  for (const [what, spoil, reason] of [
    ['a key of another certificate', ({ files }) => writeFileSync(files.key, issue().key), /not the key of/],
    ['a missing file', ({ files }) => rmSync(files.certificate), /ENOENT/],
    ['an expired certificate', ({ renew }) => renew(issue({ valid: [-3, -2] })), /expired/],
  ] as const) {
    test(`${name}: ${what} is one warning, and the old files stay in use`, async (t) => {
      const [first, mended] = [issue(), issue()]
      const mount = mounted(t, first)
      const { admits, complaints } = await start(t, kind, mount.files)
      spoil(mount)
      await until(() => complaints().length > 0)
      t.true(await admits({ certificate: first.certificate }))
      mount.renew(mended)
      await until(() => admits({ certificate: mended.certificate }))
      t.like(complaints(), { length: 1, 0: { code: 'TLS' } })
      t.regex(complaints()[0].message, reason)
    })
  }

  test(`${name}: a client reads its files again for each link, and warns of bad ones`, async (t) => {
    const [identity, old, next] = [issue(), issue(), issue()]
    const [ours, theirs] = [mounted(t, old), mounted(t, old)]
    const { hub, admits } = await start(t, kind, { ...own(identity), clientCa: theirs.files.certificate })
    const proxy = await FaultyProxy.start(hub.address!.port)
    t.teardown(() => proxy.stop())
    const security = { certificate: identity.certificate, identity: ours.files }
    const queue = client(t, { ...kind, port: proxy.port, security })
    await queue.ready
    writeFileSync(ours.files.key, 'half a file')
    proxy.cut()
    t.regex((await once(queue, 'warning'))[0].message, /stay in use.*security\.identity\.key/)
    await queue.put('with the old files')
    theirs.renew(next)
    await until(() => admits({ ...security, identity: own(next) }))
    ours.renew(next)
    proxy.cut()
    await t.notThrowsAsync(queue.put('with the new files'))
  })
}

test('MQTT: both sides show the broker their renewed certificate when they reconnect', async (t) => {
  const [broker, authority] = [await service(t, startAedes()), issue()]
  const shown: string[] = []
  const open = new Set<{ destroy(): void }>()
  const front = createServer({
    key: authority.key,
    cert: authority.certificate,
    ca: authority.certificate,
    requestCert: true,
  })
  front.on('secureConnection', (near) => {
    shown.push(near.getPeerCertificate().subject.CN)
    const far = connect({ port: broker.port, host: '127.0.0.1', noDelay: true }).on('error', () => {})
    open.add(near.on('error', () => {}).on('close', () => far.destroy()))
    near.pipe(far).pipe(near)
  })
  const { files, renew } = mounted(t, issue({ name: 'old', issuer: authority }))
  const security = { certificate: authority.certificate, identity: files }
  const options = { ...onBroker({ port: await listening(t, front) }), security }
  const [hub, queue] = [server(t, options).on('warning', () => {}), client(t, options)]
  await exchange(t, hub, queue, 1)
  renew(issue({ name: 'new', issuer: authority }))
  t.deepEqual(new Set(shown.splice(0)), new Set(['old']))
  for (const socket of open) socket.destroy()
  await until(() => shown.length >= 2)
  await exchange(t, hub, queue, 1)
  t.deepEqual(new Set(shown), new Set(['new']))
})
