// The programs of the operations page, run as they are written.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import test from 'ava'
import { pair, tcpRig } from '../conformance/rig.ts'
import { blocksIn, compile, ROOT } from '../package/manual.ts'
import { scratch } from '../support/scratch.ts'
import { range, reservedPort, until } from '../support/waiting.ts'

const blocks = blocksIn(readFileSync(join(ROOT, 'docs/guide/operations.md'), 'utf8'))

function write(t, name: string): string {
  const directory = scratch(t)
  const code = blocks.find((block) => block.startsWith(`// ${name}.ts`))
  t.true(code.trimEnd().split('\n').length < 20)
  mkdirSync(join(directory, 'node_modules'))
  symlinkSync(ROOT, join(directory, 'node_modules/net-queue'), 'junction')
  writeFileSync(join(directory, 'main.mjs'), compile(code))
  return join(directory, 'main.mjs')
}

test('the server restarts, and the client gets every answer', async (t) => {
  const env = { ...process.env, QUEUE_URL: `tcp://127.0.0.1:${await reservedPort()}` }
  const lines: number[] = []
  const launch = (name: string) => {
    const child = spawn(process.execPath, [write(t, name)], { env })
    t.teardown(() => child.kill('SIGKILL'))
    child.stdout.on('data', (text) => lines.push(...`${text}`.trim().split('\n').map(Number)))
    child.stderr.on('data', (text) => t.fail(`${text}`))
    return async () => (child.kill('SIGTERM'), t.deepEqual(await once(child, 'close'), [0, null]))
  }
  const stopClient = launch('client')
  for (const _ of range(2)) {
    const [stopServer, before] = [launch('server'), lines.length]
    await until(() => lines.length > before + 2)
    await stopServer()
  }
  const stopServer = launch('server')
  const before = lines.length
  await until(() => lines.length > before)
  await stopClient()
  await stopServer()
  t.deepEqual(
    lines,
    lines.map((_, index) => (index + 1) ** 2),
  )
})

test('the metrics are in the format of Prometheus', async (t) => {
  const { server, client } = await pair(t, tcpRig('native'))
  await client.put('counted')
  const { metrics } = await import(pathToFileURL(write(t, 'metrics')).href)
  const endpoint = metrics(server).listen(0, '127.0.0.1')
  t.teardown(() => endpoint.close().closeAllConnections())
  await once(endpoint, 'listening')
  const text = await (await fetch(`http://127.0.0.1:${endpoint.address().port}/metrics`)).text()
  t.regex(text, /^(# TYPE (net_queue_[a-z_]+) (gauge|counter)\n\2 \d+\n)+$/)
  t.regex(text, /^net_queue_received_total 1$/m)
})
