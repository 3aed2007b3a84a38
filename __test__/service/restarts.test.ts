// Real processes under load, restarted by SIGTERM.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import test, { type ExecutionContext } from 'ava'
import { buildSync } from 'esbuild'
import { hasMosquitto, startBroker, startMosquitto } from '../support/brokers.ts'
import { testUnless } from '../support/needs.ts'
import { hasNginx, startNginx } from '../support/nginx.ts'
import { CLEAN_EXIT, start } from '../support/program.ts'
import { range, reservedPort, SOAK } from '../support/waiting.ts'
import { client, onBroker, server, service } from '../transport/support.ts'

const RESTARTS = SOAK ? 200 : 20
const CLIENTS = 3
/** Messages that each client sends as fast as it can, around each SIGTERM. */
const BURST = 500
const at = (scheme: string, port: number) => `${scheme}://127.0.0.1:${port}`

// As one file it starts in half the time, and it is started 85 times.
const folder = mkdtempSync(join(tmpdir(), 'net-queue-restarts-'))
test.after.always(() => rmSync(folder, { recursive: true }))
const PROGRAM = join(folder, 'restarts.mjs')
const home = JSON.stringify(import.meta.url)
buildSync({
  entryPoints: ['__test__/programs/restarts.mjs'],
  outfile: PROGRAM,
  bundle: true,
  platform: 'node',
  format: 'esm',
  define: { 'import.meta.url': home },
  banner: { js: `import { createRequire } from 'node:module'; const require = createRequire(${home});` },
})

/** A server process that has started, and listens once `listen` is called. */
function standby(t: ExecutionContext) {
  const program = start(t, PROGRAM, 'server')
  const said = []
  program.child.on('message', (message) => said.push(message))
  const says = (word: string) =>
    new Promise<void>((resolve, reject) => {
      const check = () => said.includes(word) && resolve()
      program.child.on('message', check)
      check()
      void program.exited.then(({ errors }) => reject(new Error(`a server ended before "${word}": ${errors}`)))
    })
  return {
    says,
    busy: new Promise((resolve) => program.child.on('message', (word) => word === 'busy' && resolve(word))),
    listen: (url: string) => program.tell({ url, busyAfter: 5 }),
    /** Resolves to the messages that it got. */
    async terminate(): Promise<[client: number, index: number][]> {
      program.child.kill('SIGTERM')
      t.deepEqual(await program.exited, CLEAN_EXIT)
      return said.at(-1)
    },
  }
}

/** Restarts, again and again, a server that has traffic. Clients use `front`, and servers `homes`. */
async function rollingRestarts(t: ExecutionContext, homes: string[], front = homes) {
  const servers = homes.map(() => standby(t))
  servers.forEach((each, place) => each.listen(homes[place]))
  const load = start(t, PROGRAM, 'load', { url: front, clients: CLIENTS, burst: BURST })
  const received = []
  for (const round of range(RESTARTS)) {
    const next = standby(t)
    await Promise.all(servers.map(({ says }) => says('listening')))
    const place = await Promise.race(servers.map(({ busy }, index) => busy.then(() => index)))
    load.tell('burst')
    await load.report()
    const ended = servers[place].terminate()
    received.push(ended)
    // In turn, the successor starts while the old server drains, and after it has exited.
    await (round % 2 === 0 ? servers[place].says('draining') : ended)
    servers[place] = next
    next.listen(homes[place])
  }
  await Promise.all(servers.map(({ says }) => says('listening')))
  load.tell('stop')
  const { counts, faults } = await load.report()
  t.deepEqual([faults, await load.exited], [[], CLEAN_EXIT])
  const logs = await Promise.all([...received, ...servers.map((each) => each.terminate())])
  for (const [number, { sent, answered }] of counts.entries()) {
    const parts = logs.map((log) => log.filter(([from]) => from === number).map(([, index]) => index))
    t.true(
      parts.every((part) => part.every((index, place) => place === 0 || index > part[place - 1])),
      'in order',
    )
    const all = parts.flat()
    t.deepEqual(
      { got: all.length, distinct: new Set(all).size, answered },
      { got: sent, distinct: sent, answered: sent },
    )
  }
  t.log(`${counts.reduce((sum, { sent }) => sum + sent, 0)} messages`)
}

const title = (where: string) => `${RESTARTS} restarts ${where} lose nothing and fail no put`

test(title('on one address'), async (t) => {
  await rollingRestarts(t, [at('tcp', await reservedPort())])
})

test(title('across two addresses'), async (t) => {
  await rollingRestarts(t, [at('tcp', await reservedPort()), at('tcp', await reservedPort())])
})

testUnless(hasNginx() ? undefined : 'needs nginx')(title('behind nginx'), async (t) => {
  const port = await reservedPort()
  await rollingRestarts(t, [at('grpc', port)], [at('grpc', (await service(t, startNginx(port))).port)])
})

testUnless(hasMosquitto() ? undefined : 'needs mosquitto')(title('through Mosquitto'), async (t) => {
  await rollingRestarts(t, [at('mqtt', (await service(t, startMosquitto())).port)])
})

for (const backend of ['tcp', 'grpc', 'mqtt'] as const) {
  test.serial(`${backend}: an idle client holds a drain up for less than a second`, async (t) => {
    const place = backend === 'mqtt' ? onBroker(await service(t, startBroker())) : { backend, port: 0 }
    for (const reconnect of ['resume', 'always'] as const) {
      const hub = server(t, place)
      await hub.ready
      const spoke = client(t, { ...place, ...hub.address, session: { reconnect } })
      await spoke.ready
      const began = performance.now()
      await hub.drain()
      const time = performance.now() - began
      t.log(`${reconnect}: ${Math.round(time)} ms`)
      t.true(time < 1000, `${reconnect}: ${time} ms`)
      spoke.destroy()
    }
  })
}
