import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { VERSION } from '../../ts/base/addon.ts'
import { json } from '../../ts/index.ts'
import { serve } from '../../ts/patterns/index.ts'
import { hasMosquitto, startMosquitto } from '../support/brokers.ts'
import { issue } from '../support/certificates.ts'
import { testUnless } from '../support/needs.ts'
import { scratch } from '../support/scratch.ts'
import { range, reservedPort, until } from '../support/waiting.ts'
import { client, server, service } from '../transport/support.ts'
import { BUILT, launch, success } from './command.ts'

const ANY = 'tcp://127.0.0.1:0'
const start = (t, args: string[], options?) => launch(t.teardown, [...BUILT, ...args], options)
const finish = (t, args: string[], input: string | Buffer = '', env = {}) => start(t, args, { input, env }).ended

async function hub(t, options = {}) {
  const queue = server(t, { port: 0, ...options })
  await queue.ready
  return { queue, url: `tcp://127.0.0.1:${queue.address.port}` }
}

function unread(queue) {
  const all = []
  for (let message; (message = queue.tryGet());) all.push(message.data)
  return all
}

test('--help and --version', async (t) => {
  t.regex((await finish(t, ['--help'])).stdout, /^Usage: net-queue/)
  t.deepEqual(await finish(t, ['-v']), success(`${VERSION}\n`))
})

test('bad usage is named, exits with 2, and shows no password', async (t) => {
  for (const [line, reason, env] of [
    ['mqtt://me:hunter2@127.0.0.1:1', /command must be/],
    ['connect', /connect takes URL/],
    ['call tcp://127.0.0.1:1 add {', /input is not JSON/],
    [`listen ${ANY} --jsn`, /--jsn/],
    [`listen ${ANY} --json --raw`, /conflicts/],
    [`listen ${ANY} --follow`, /does not take --follow/],
    [`listen ${ANY} --count 1e3`, /--count must be/],
    [`listen ${ANY} --id 7`, /id must be a UUID/],
    [`listen ${ANY} --ca ca.pem`, /need a tls:/],
    ['listen tls://127.0.0.1:0', /--key and --cert/],
    ['ping http://me:hunter2@127.0.0.1:1', /url must start with/],
    [`listen ${ANY}`, /CREDENTIALS is empty/, { NET_QUEUE_CREDENTIALS: '' }],
  ]) {
    const { status, stdout, stderr } = await finish(t, line.split(' '), '', env)
    t.deepEqual([status, stdout, stderr.split('\n').length], [2, '', 2], line)
    t.regex(stderr, reason)
    t.notRegex(stderr, /hunter2/)
  }
})

test('lines pass both ways, and those of listen wait for a client', async (t) => {
  const lines = range(50_000).join('é\n') + '\n'
  const listener = start(t, ['listen', ANY], { input: 'early\n' })
  t.deepEqual(await finish(t, ['connect', await listener.url(), '--count', '1']), success('early\n'))
  t.deepEqual(await finish(t, ['connect', await listener.url()], lines), success())
  listener.child.kill('SIGINT')
  t.deepEqual(await listener.ended, success(lines))
})

test('a line is a string, a JSON value or bytes', async (t) => {
  const { queue, url } = await hub(t)
  t.deepEqual(await finish(t, ['connect', url], '\ufeffa\r\n\n7'), success())
  t.deepEqual(unread(queue), ['a', '', '7'])
  t.deepEqual(await finish(t, ['connect', url, '--json'], '{"a":[1]}\n\n7\n'), success())
  t.deepEqual(unread(queue), [{ a: [1] }, 7])
  const other = await hub(t, { serializer: json() })
  t.deepEqual(await finish(t, ['connect', other.url, '--json', '--serializer', 'json'], '[null]'), success())
  t.deepEqual(unread(other.queue), [[null]])
})

test('any value is printed as one line', async (t) => {
  const { queue, url } = await hub(t)
  const cycle = { cycle: {} }
  cycle.cycle = cycle
  const huge = range(40).reduce((tree) => [tree, tree], [])
  const values = ['a', 'b\nc', Buffer.from('d'), Buffer.of(255), undefined, new Map([[1n, new Set([/e/])]]), cycle]
  values.push(Object.assign(new RangeError('f'), { code: 7 }), huge)
  const reader = start(t, ['connect', url, '--count', `${values.length}`], { input: '' })
  await once(queue, 'join')
  for (const value of values) queue.post(value)
  const lines = (await reader.ended).stdout.split('\n')
  t.deepEqual(lines.slice(0, 6), ['a', '"b\\nc"', 'd', '[255]', 'null', '[["1",["/e/"]]]'])
  t.regex(JSON.parse(lines[6]), /Circular/)
  t.deepEqual(JSON.parse(lines[7]), { code: 7, name: 'RangeError', message: 'f' })
  t.true(lines.length === 10 && lines[8].length < 1000)
})

test('--raw passes bytes unchanged', async (t) => {
  const bytes = randomBytes(5 << 20)
  const listener = start(t, ['listen', 'grpc://127.0.0.1:0', '--raw'])
  t.deepEqual(await finish(t, ['connect', await listener.url(), '--raw'], bytes), success())
  await until(() => listener.bytes().length >= bytes.length)
  t.true(listener.bytes().equals(bytes))
})

test('a bad line is named, after the lines before it have been delivered', async (t) => {
  const { queue, url } = await hub(t)
  for (const [input, reason] of [
    ['1\n{\n3\n', /line 2 is not JSON/],
    [Buffer.of(0x31, 10, 255, 10), /line 2 is not UTF-8/],
    ['1\n'.padEnd((64 << 20) + 3, '2'), /line 2 is longer than 64 MiB/],
  ]) {
    const { status, stderr } = await finish(t, ['connect', url, '--json'], input)
    t.deepEqual([status, unread(queue)], [1, [1]])
    t.regex(stderr, reason)
  }
})

test('no server, a taken port and a refused message exit with 1', async (t) => {
  const nobody = `tcp://127.0.0.1:${await reservedPort()}`
  const { url } = await hub(t, { connection: { messageSize: 100 } })
  for (const [args, reason] of [
    [['connect', nobody, '--timeout', '200'], /CONNECT/],
    [['ping', nobody, '--timeout', '200'], /CONNECT/],
    [['listen', url], /LISTEN/],
    [['connect', url], /TOO_LARGE/],
  ]) {
    const { status, stderr } = await finish(t, args, 'x'.repeat(200))
    t.deepEqual([status, stderr.split('\n').length], [1, 2], stderr)
    t.regex(stderr, reason)
  }
})

test('the TLS flags and the credentials decide who is admitted', async (t) => {
  const folder = scratch(t)
  const file = (name: string, content) => (writeFileSync(join(folder, name), content), join(folder, name))
  const root = issue()
  const own = issue({ issuer: root })
  const trust = ['--ca', file('ca', root.certificate)]
  const key = own.privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: 'open' })
  const all = [...trust, '--key', file('key', key), '--cert', file('cert', own.certificate)]
  const env = { NET_QUEUE_CREDENTIALS: 'token', NET_QUEUE_PASSPHRASE: 'open' }
  const listener = start(t, ['listen', 'tls://127.0.0.1:0', '--count', '1', ...all], { env })
  const url = await listener.url()
  t.regex((await finish(t, ['connect', url, ...trust], 'a', env)).stderr, /TLS/)
  t.regex((await finish(t, ['connect', url, ...all], 'b', { ...env, NET_QUEUE_CREDENTIALS: 'x' })).stderr, /UNAUTH/)
  t.deepEqual(await finish(t, ['connect', url, ...all], 'c', env), success())
  t.like(await listener.ended, { status: 0, stdout: 'c\n' })
})

testUnless(hasMosquitto() ? undefined : 'needs mosquitto')(
  'a broker gets its login from the URL or the environment',
  async (t) => {
    const { port } = await service(t, startMosquitto({ users: { me: 'hunter2' } }))
    const listener = start(t, ['listen', `mqtt://me:hunter2@127.0.0.1:${port}`, '--prefix', 'jobs', '--name', 'hub'])
    t.is(await listener.url(), `mqtt://127.0.0.1:${port}`)
    const env = { NET_QUEUE_MQTT_USERNAME: 'me', NET_QUEUE_MQTT_PASSWORD: 'hunter2' }
    t.regex((await finish(t, ['ping', await listener.url(), '--prefix', 'jobs'], '', env)).stdout, /^hub .* over mqtt/)
  },
)

test("ping prints the peer's name as text, and leaves nothing in its queue", async (t) => {
  const { queue, url } = await hub(t, { name: 'hub\x1b[2J\n' })
  const { status, stdout } = await finish(t, ['ping', url, '--count', '2'])
  const times = 'round trip 1: T ms\nround trip 2: T ms\n'
  t.deepEqual(
    [status, stdout.replace(/\d+\.\d{3}/g, 'T')],
    [0, `hub\\u001b[2J\\u000a (${queue.id}) over tcp\n${times}`],
  )
  await until(() => queue.peers.length === 0)
  t.is(queue.tryGet(), undefined)
})

test('ping fails when its peer stops answering', async (t) => {
  const listener = start(t, ['listen', ANY])
  const pinger = start(t, ['ping', await listener.url(), '--count', '1000000'])
  await pinger.printed(/round trip 1:/)
  listener.child.kill('SIGKILL')
  t.like(await pinger.ended, { status: 1 })
})

test('call prints the result, or says why there is none', async (t) => {
  const { queue, url } = await hub(t)
  const waiting = []
  serve(queue, {
    add: ([a, b]) => ({ sum: a + b }),
    nothing() {},
    refuse: () => Promise.reject(new RangeError('too\nmuch')),
    wait: (_, { signal }) => (waiting.push(signal), once(signal, 'abort')),
  })
  t.deepEqual(await finish(t, ['call', url, 'add', '[1,2]']), success('{"sum":3}\n'))
  t.deepEqual(await finish(t, ['call', url, 'nothing']), success('null\n'))
  for (const [args, status, reason] of [
    [['refuse'], 1, /^net-queue: REMOTE: .*too\\u000amuch.*\n$/],
    [['absent'], 1, /NO_HANDLER/],
    [['x'.repeat(2000)], 2, /name/],
  ]) {
    const result = await finish(t, ['call', url, ...args])
    t.like(result, { status, stdout: '' })
    t.regex(result.stderr, reason)
  }
  const caller = start(t, ['call', url, 'wait'])
  await until(() => waiting.length > 0)
  caller.child.kill('SIGINT')
  t.like(await caller.ended, { status: 1, stderr: 'net-queue: interrupted; the call may have run\n' })
  await until(() => waiting[0].aborted)
})

test('a reader that closes the pipe early ends either side quietly, with a goodbye', async (t) => {
  const { queue, url } = await hub(t)
  const reader = start(t, ['connect', url])
  const listener = start(t, ['listen', ANY])
  const spoke = client(t, { url: await listener.url(), session: { reconnect: 'always' } })
  await Promise.all([spoke.ready, until(() => queue.peers.length > 0)])
  const left = [once(queue, 'leave'), once(spoke, 'leave')]
  for (const [from, to] of [
    [queue, reader],
    [spoke, listener],
  ]) {
    to.child.stdout.destroy()
    await once(to.child.stdout, 'close')
    for (const index of range(10_000)) from.post(index)
    t.deepEqual(await to.ended, success())
  }
  t.deepEqual(
    (await Promise.all(left)).map(([, error]) => error),
    [undefined, undefined],
  )
})

testUnless(existsSync('/dev/full') ? undefined : 'needs /dev/full')(
  'output that cannot be written is a failure',
  async (t) => {
    const { status, stderr } = await launch(t.teardown, ['sh', '-c', '"$@" --help >/dev/full', 'sh', ...BUILT]).ended
    t.is(status, 1)
    t.regex(stderr, /^net-queue: cannot write the output: ENOSPC.*\n$/)
  },
)

test("the server's goodbye ends connect: quietly, unless it cuts the input or --count short", async (t) => {
  for (const [flags, busy, status, reason] of [
    [[], false, 0, /^$/],
    [[], true, 1, /before all the input/],
    [['--count', '3'], false, 1, /2 of the messages/],
  ]) {
    const { queue, url } = await hub(t)
    const spoke = start(t, ['connect', url, ...flags])
    if (busy) spoke.flood()
    await (busy ? queue.get() : once(queue, 'join'))
    queue.post('bye')
    await Promise.all([
      queue.close(),
      (async () => {
        for await (const message of queue) void message
      })(),
    ])
    const result = await spoke.ended
    t.like(result, { status, stdout: 'bye\n' })
    t.regex(result.stderr, reason)
  }
})

test('Ctrl-C says goodbye, and is a failure before there is a session', async (t) => {
  const { queue, url } = await hub(t)
  const spoke = start(t, ['connect', url, '--follow'], { input: 'a\n' })
  await queue.get()
  spoke.child.kill('SIGINT')
  const [[, error], result] = await Promise.all([once(queue, 'leave'), spoke.ended])
  t.deepEqual([error, result], [undefined, success()])

  const slow = await hub(t, { authenticate: () => new Promise(() => (slow.asked = true)) })
  const early = start(t, ['connect', slow.url])
  await until(() => slow.asked)
  early.child.kill('SIGINT')
  t.like(await early.ended, { status: 1, stderr: 'net-queue: interrupted before it was ready\n' })
})

test('Ctrl-C is obeyed while the peer or the reader takes nothing, and says that something was left', async (t) => {
  const { queue, url } = await hub(t, { connection: { queueBytes: 1000 } })
  const blocked = start(t, ['connect', url])
  blocked.flood()
  const listener = start(t, ['listen', ANY])
  listener.child.stdout.pause()
  await client(t, { url: await listener.url() }).put('x'.repeat(8 << 20))
  await until(() => queue.totals().incomingBytes > 0 && blocked.child.stdin.writableNeedDrain)
  const exits = [blocked, listener].map(({ child }) => (child.kill('SIGINT'), once(child, 'exit')))
  t.deepEqual(await Promise.all(exits), [
    [1, null],
    [1, null],
  ])
})
