// The socket's file, and what can be wrong with a path.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import test from 'ava'
import { createClient, createServer } from '../../../ts/index.ts'
import { wasRefused } from '../../../ts/transport/link.ts'
import { ENGINES } from '../../conformance/rig.ts'
import { issue, tlsPair } from '../../support/certificates.ts'
import { scratch } from '../../support/scratch.ts'
import { range } from '../../support/waiting.ts'

const INDEX = new URL('../../../ts/index.ts', import.meta.url).href
const connection = { sharedMemory: false } as const

function own(t, queue) {
  t.teardown(() => queue.destroy())
  return queue
}

async function serve(t, options) {
  const server = own(t, createServer(options))
  await server.ready
  return server
}

async function exchange(t, server, options) {
  const client = own(t, createClient(options))
  await client.put('hello')
  t.is((await server.get({ from: client.id })).data, 'hello')
  return client
}

for (const engine of ENGINES) {
  test(`${engine}: the address has the path, and serves a client as options or as a URL`, async (t) => {
    const path = join(scratch(t), 'a b.sock')
    const server = await serve(t, { engine, url: `ipc://${path}`, connection })
    t.deepEqual(server.address, { host: '127.0.0.1', port: 0, path })
    await exchange(t, server, { engine, url: new URL(`ipc://${path}`) })
    const client = await exchange(t, server, { engine, ...server.address })
    t.deepEqual(client.address, server.address)
    for (const info of [server.info(client.id), client.info(server.id)]) {
      t.like(info, { transport: 'ipc', address: { path } })
    }
  })

  test(`${engine}: the socket is its owner's alone, unless pathMode says otherwise`, async (t) => {
    const folder = scratch(t)
    for (const pathMode of [undefined, 0o660, 0o777]) {
      const { address } = await serve(t, { engine, path: join(folder, `${pathMode}`), pathMode })
      t.is(lstatSync(address.path).mode & 0o777, pathMode ?? 0o600)
    }
  })

  test(`${engine}: the file goes with its server, however that ends`, async (t) => {
    const folder = scratch(t)
    for (const end of ['close', 'destroy', 'drain']) {
      const server = await serve(t, { engine, path: join(folder, end) })
      await server[end]()
      await server.close()
    }
    await own(t, createServer({ engine, path: join(folder, 'at once') })).close()
    await serve(t, { engine, path: join(folder, 'last') })
    t.deepEqual(readdirSync(folder), ['last'])
  })

  test(`${engine}: a socket that a killed server has left is replaced`, async (t) => {
    const path = join(scratch(t), 'stale')
    const program = `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`
    await once(spawn(process.execPath, ['-e', program, path]), 'exit')
    t.true(lstatSync(path).isSocket())
    await exchange(t, await serve(t, { engine, path }), { engine, path })
  })

  test(`${engine}: a live socket, or any other file, gives LISTEN and stays as it is`, async (t) => {
    const folder = scratch(t)
    const [live, file, link] = ['live', 'file', 'link'].map((name) => join(folder, name))
    const server = await serve(t, { engine, path: live })
    writeFileSync(file, 'precious')
    symlinkSync(file, link)
    await t.throwsAsync(serve(t, { engine, path: live }), { code: 'LISTEN', message: /taken, by another server/ })
    for (const path of [file, link, folder]) {
      await t.throwsAsync(serve(t, { engine, path }), { code: 'LISTEN', message: /taken, by a file that is not a/ })
    }
    t.is(readFileSync(link, 'utf8'), 'precious')
    await exchange(t, server, { engine, path: live })
  })

  test(`${engine}: a directory that is missing or not writable is named as the cause`, async (t) => {
    const folder = scratch(t)
    const missing = serve(t, { engine, path: join(folder, 'missing', 'socket') })
    await t.throwsAsync(missing, { code: 'LISTEN', message: /directory does not exist/ })
    chmodSync(folder, 0o555)
    const program = `
      const { createServer } = await import(${JSON.stringify(INDEX)})
      await createServer({ engine: '${engine}', port: 0 }).close()
      if (process.getuid() === 0) process.setuid(65534)
      await createServer({ engine: '${engine}', path: process.argv[1] }).ready.catch((e) => console.log(e.code, e.message))
      process.exit()`
    const flags = ['--import=tsx', '--input-type=module', '-e', program, join(folder, 'socket')]
    t.regex((await promisify(execFile)(process.execPath, flags)).stdout, /^LISTEN .*not writable \(EACCES\)/)
  })

  test(`${engine}: a path without a server counts as refused`, async (t) => {
    const path = join(scratch(t), 'nobody')
    const client = own(t, createClient({ engine, path, session: { connectTimeout: 500 } }))
    t.true(wasRefused(await t.throwsAsync(client.ready, { code: 'CONNECT', message: /nobody.*ENOENT/ })))
  })

  test(`${engine}: clients that start TLS together each get their own link`, async (t) => {
    const path = join(scratch(t), 'tls')
    const [pair, root] = [tlsPair(), issue()]
    const server = await serve(t, { engine, path, security: { ...pair.server, clientCa: root.certificate } })
    const identities = range(4).map(() => issue({ issuer: root }))
    const clients = await Promise.all(
      identities.map(({ key, certificate }) =>
        exchange(t, server, { engine, path, security: { ...pair.client, identity: { key, certificate } } }),
      ),
    )
    for (const [index, { id }] of clients.entries()) {
      t.is(server.info(id).transport, 'ipc')
      t.true(server.info(id).certificate.checkPrivateKey(identities[index].privateKey))
    }
  })
}

test("native: a server does not remove a successor's socket", async (t) => {
  const path = join(scratch(t), 'socket')
  const first = await serve(t, { engine: 'native', path })
  rmSync(path)
  await serve(t, { engine: 'native', path })
  await first.close()
  t.true(existsSync(path))
})

test('options that no socket can have are refused at once', (t) => {
  for (const [options, message] of [
    [{ path: `/tmp/${'é'.repeat(60)}` }, /path is too long: it has 125 bytes/],
    [{ path: '' }, /path must be the name of a file/],
    [{ path: '\0abstract' }, /path must be the name of a file/],
    [{ path: 7 }, /path must be/],
    [{ path: 'a', backend: 'grpc' }, /path conflicts with backend/],
    [{ path: 'a', pathMode: 0o1000 }, /pathMode must be an integer from 0 to 511/],
    [{ pathMode: 0o660 }, /pathMode needs a path/],
    [{ connection: { sharedMemory: true } }, /sharedMemory must be 'auto' or false/],
  ]) {
    for (const create of [createServer, createClient]) t.throws(() => create(options), { message })
  }
})
