import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import test from 'ava'
import { lineReader, Scope } from '../../bench/network/child.ts'
import { plan, runGroup } from '../../bench/network/conduct.ts'
import { missingProgram } from '../../bench/network/contenders.ts'
import { call, program } from '../../bench/network/ends.ts'
import { Pair } from '../../bench/network/pair.ts'
import { parseOptions } from '../../bench/options.ts'
import { loadResults } from '../../bench/report/index.ts'
import { browserTest, openReport } from '../support/browser.ts'
import { testUnless } from '../support/needs.ts'
import { scratch } from '../support/scratch.ts'

const BENCH = ['--import=tsx', 'bench/main.ts']
const TINY = ['--seconds', '0.02', '--timeout', '120']
const host = '127.0.0.1'

async function bench(t, ...args) {
  const directory = scratch(t)
  const { stdout } = await promisify(execFile)(process.execPath, [...BENCH, ...TINY, '--out', directory, ...args])
  const [html, json] = readdirSync(directory)
    .sort()
    .map((name) => join(directory, name))
  return { stdout, html, results: loadResults(json) }
}

function scoped(t) {
  const scope = new Scope()
  t.teardown(() => scope.close())
  return scope
}

/** Two `node:net` ends, with `meddle` between them on the way to the server. */
async function meddledPair(t, meddle, patience) {
  const scope = scoped(t)
  const command = await program('drivers/net.ts')
  const [server, client] = ['the server', 'the client'].map((name) => scope.start(command, { name }))
  const job = { host, clients: 1, payload: 'bytes', largest: 64, calls: 'post' } as const
  const { port } = await call(server, 'open', { ...job, role: 'server', port: 0 })
  const proxy = createServer((near) => {
    const far = connect(port, host).on('error', () => {})
    near.on('error', () => {}).on('data', (chunk) => far.write(meddle(chunk)))
  })
  t.teardown(() => void proxy.close())
  await once(proxy.listen(0, host), 'listening')
  await call(client, 'open', { ...job, role: 'client', port: proxy.address().port })
  return new Pair(server, client, 1, patience)
}

const PHASE = { pattern: 'up', count: 10, sizes: [64], thorough: false } as const

test.serial('a run measures rivals, judges targets and saves its results', async (t) => {
  const { stdout, results } = await bench(t, '-w', 'size-64B,round-trip', '-c', 'native,node:net', '--runs', '2')
  t.deepEqual(
    results.rows.map((row) => [row.workload, row.contender, row.status, Object.keys(row.metrics)[0]]),
    [
      ['size-64B', 'native', 'ok', 'rate'],
      ['size-64B', 'node:net', 'ok', 'rate'],
      ['round-trip', 'native', 'ok', 'p50'],
      ['round-trip', 'node:net', 'ok', 'p50'],
    ],
  )
  for (const { metrics } of results.rows) {
    const { rate, time, operations } = metrics
    t.deepEqual(
      rate.samples,
      [0, 1].map((run) => operations.samples[run] / time.samples[run]),
    )
    t.true(metrics['peak RSS'].median > 10 * 2 ** 20)
  }
  const [native, net] = results.rows.slice(2).map((row) => row.metrics.p50.median)
  t.is(results.targets.find((target) => target.name === 'round-trip: p50, native / node:net').value, native / net)
  t.regex(stdout, /Targets\n.*holds/)
  t.regex(results.notes[0], /^Every contender used Reno|^The run had no network namespace/)
})

test.serial('paced, windowed and busy workloads get every answer', async (t) => {
  const filters = ['-w', 'stream,paced-clients,under-way-busy', '-c', 'native,node:net']
  const { results } = await bench(t, ...filters, '--runs', '1', '--no-namespace')
  t.is(results.rows.filter((row) => row.status === 'ok').length, 6)
  const metricsOf = (workload) => results.rows.filter((row) => row.workload === workload).map((row) => row.metrics)
  for (const { operations } of metricsOf('stream')) t.is(operations.median % 1000, 0)
  for (const metrics of metricsOf('paced-clients')) {
    t.is(metrics.operations.median, 80)
    t.true(metrics.time.median >= 0.079, 'no request leaves before it is due')
    t.true(metrics['late p50'].median >= 0 && metrics.p50.median > metrics['late p50'].median)
  }
  t.regex(results.notes[0], /^The run had no network namespace/)
})

test.serial('calls, topics and streams arrive checked, also beside a bulk transfer', async (t) => {
  const filters = ['-w', 'calls-beside-bulk,topics,byte-stream', '-c', 'native,native-queue']
  const { results } = await bench(t, ...filters, '--runs', '1')
  t.deepEqual(
    results.rows.map((row) => Object.keys(row.metrics)[0]),
    ['p99', 'p99', 'rate', 'rate', 'bandwidth', 'bandwidth'],
  )
  const [beside, behind] = results.rows.map((row) => row.metrics.p99?.median)
  t.is(results.targets.find((target) => target.name.startsWith('calls-beside-bulk')).value, beside / behind)
})

testUnless(missingProgram('nats-server'), test.serial)('the rivals make their calls and streams', async (t) => {
  const { results } = await bench(t, '-w', 'calls,topics,byte-stream', '-c', 'nats,grpc-js', '--runs', '1')
  t.is(results.rows.filter((row) => row.status === 'ok').length, 5)
})

test.serial('--against runs the other checkout, and prints the ratio', async (t) => {
  const other = scratch(t)
  mkdirSync(join(other, 'dist'))
  writeFileSync(join(other, 'package.json'), '{"type":"module"}')
  writeFileSync(
    join(other, 'dist/index.js'),
    `import { appendFileSync } from 'node:fs'
    export * from '${import.meta.resolve('net-queue')}'
    appendFileSync(new URL('loads', import.meta.url), '.')`,
  )
  const { stdout, results } = await bench(t, '--against', other, '-w', 'size-64B', '-c', 'ts', '--runs', '1')
  t.is(readFileSync(join(other, 'dist/loads'), 'utf8'), '..', 'one server and one client')
  t.like(results.rows, [{ contender: 'ts' }, { contender: 'ts@other' }])
  const [own, theirs] = results.rows.map((row) => row.metrics.rate.median)
  t.regex(stdout, new RegExp(`size-64B +ts +rate .* ${(own / theirs).toFixed(2)}×`))
})

browserTest("a real run's report draws its plots with no console error", async (t) => {
  const { html } = await bench(t, '-w', 'size-16B,size-256KiB', '-c', 'node:net,ws', '--runs', '1')
  const { problems, plots } = await openReport(t, html)
  t.deepEqual(problems, [])
  t.deepEqual(
    plots.map(({ kind, coloured }) => [kind, coloured > 100]),
    ['lines', 'lines', 'bars', 'bars'].map((kind) => [kind, true]),
  )
})

test.serial('--role runs the servers under another command, which opens only what the catalogue names', async (t) => {
  const agent = spawn(process.execPath, [...BENCH, '--role', 'server', '--port', '0'])
  t.teardown(() => void agent.kill())
  const port = (await lineReader(agent.stdout)()).split(' ').at(-1)
  const { results } = await bench(
    t,
    '--role',
    'client',
    '--port',
    port,
    '-w',
    'broadcast',
    '-c',
    'node:net',
    '--runs',
    '1',
  )
  t.like(results.rows[0], { workload: 'broadcast', status: 'ok' })

  const socket = connect(Number(port), host)
  t.teardown(() => void socket.destroy())
  const nextLine = lineReader(socket)
  socket.write('{"contender":"node:net","workload":"size-64B"}\n{"call":"open"}\n')
  t.regex(await nextLine(), /"port"/)
  t.regex(await nextLine(), /open.* is not allowed/)
})

test.serial('a damaged message fails the phase, with the reason', async (t) => {
  const pair = await meddledPair(t, (chunk) => chunk.with(-1, chunk.at(-1) ^ 1), 120)
  await t.throwsAsync(pair.run(PHASE), { message: /the server ended .* is damaged, missing or out of order/ })
})

test.serial('a lost tail fails the phase when its time is up', async (t) => {
  const pair = await meddledPair(t, (chunk) => chunk.subarray(0, -1), 0.5)
  await t.throwsAsync(pair.run(PHASE), { message: /did not finish within/ })
})

test.serial('contenders take turns; one that fails or is absent gets a row, and the rest go on', async (t) => {
  const options = parseOptions([...TINY, '-w', 'size-64B', '-c', 'node:net,ws', '--runs', '2'])
  const [[net, ws]] = plan(options)
  const variant = (changes) => ({ ...net, contender: { ...net.contender, ...changes } })
  const absent = variant({ name: 'absent', package: 'not-installed-here' })
  const broken = variant({ name: 'broken', driver: 'no-such-driver.ts' })
  const turns = []
  const rows = await runGroup([net, absent, broken, ws], options, (row) => turns.push(row.contender))
  t.deepEqual(turns, ['node:net', 'broken', 'ws', 'ws', 'node:net'])
  t.deepEqual(
    rows.map((row) => row.status),
    ['ok', 'absent', 'failed', 'ok'],
  )
  t.is(rows[1].note, 'needs not-installed-here: npm install')
})

test.serial('the relay delays each direction and changes nothing', async (t) => {
  const server = createServer((socket) => socket.on('error', () => {}).pipe(socket))
  t.teardown(() => void server.close())
  await once(server.listen(0, host), 'listening')
  const relay = scoped(t).start([...(await program('relay.ts')), host, String(server.address().port), '20'])
  const socket = connect(Number(await relay.line()), host)
  const sent = Buffer.alloc(20 * 2 ** 20, 'more than the relay holds')
  const began = performance.now()
  socket.write(sent)
  const chunks = []
  let received = 0
  for await (const chunk of socket) {
    if (chunks.push(chunk) === 1) t.true(performance.now() - began >= 40)
    if ((received += chunk.length) >= sent.length) break
  }
  t.true(Buffer.concat(chunks).equals(sent))
})
