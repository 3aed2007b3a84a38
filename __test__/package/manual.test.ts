// The manual's code and the examples, on the built package.
import { spawn } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { reservedPort } from '../support/waiting.ts'
import {
  application,
  blocksIn,
  compile,
  fencesOf,
  greetings,
  programsOf,
  ROOT,
  run,
  runPair,
  TSC,
  writePair,
} from './manual.ts'

const node = (...args: string[]) => run(process.execPath, args, { timeout: 150_000 })

/** A program in which a fragment's `queue` is a client. It prints how many messages the server got. */
const around = (fragment: string) => `
  import { createClient, createServer } from 'net-queue'
  const server = createServer({ port: 0 })
  await server.ready
  const queue = createClient({ ...server.address })
  let count = 0
  const reading = (async () => { for await (const _ of server) count++ })()
  { ${fragment} }
  await queue.close()
  await Promise.all([server.close(), reading])
  console.log(count)`

for (const page of ['README.md', 'docs/guide/getting-started.md']) {
  test.serial(`${page}: the server and the client greet each other`, async (t) => {
    t.deepEqual(await runPair(writePair(page, application(t))), { stdout: greetings('native'), stderr: ['', ''] })
  })
}

test.serial('getting started: each fragment runs, and what it sends arrives', async (t) => {
  const path = join(application(t), 'fragment.mjs')
  for (const fragment of programsOf('docs/guide/getting-started.md').fragments) {
    writeFileSync(path, compile(around(fragment)))
    const { stdout, stderr } = await node(path)
    const rounds = Number(/< ([\d_]+);/.exec(fragment)?.[1].replaceAll('_', '') ?? 1)
    t.is(stderr, '', fragment)
    t.is(Number(stdout.trim().split('\n').at(-1)), /\.(put|post)\(/.test(fragment) ? rounds : 0, fragment)
  }
})

test.serial("README.md: the caller gets the service's answer", async (t) => {
  const [directory, port] = [application(t), await reservedPort()]
  const [service, caller] = ['service', 'caller'].map((name) => {
    const { code } = fencesOf('README.md').find(({ code }) => code.startsWith(`// ${name}.ts`))
    writeFileSync(join(directory, `${name}.mjs`), compile(code.replace(':7000', `:${port}`)))
    return join(directory, `${name}.mjs`)
  })
  const serving = spawn(process.execPath, [service])
  t.teardown(() => void serving.kill())
  t.like(await node(caller), { stdout: '3\n', stderr: '' })
})

test('the examples pass a type check', async (t) => {
  t.is((await node(TSC, '-p', 'examples')).stdout, '')
})

// qsbr/package.test.ts runs routing-table.mjs, and python/example.test.ts the one in examples/python.
const examples = readdirSync(join(ROOT, 'examples')).filter((name) => name.endsWith('.mjs'))
for (const name of examples.filter((name) => name !== 'routing-table.mjs')) {
  test.serial(`${name} checks its result and exits`, async (t) => {
    const { stdout, stderr } = await node(`examples/${name}`)
    t.is(stderr, '')
    t.not(stdout, '')
  })
}

test('each block of a recipe comes from the example that its section links to', (t) => {
  const squeeze = (code: string) => code.replace(/\s+/g, '')
  for (const section of readFileSync(join(ROOT, 'docs/guide/recipes.md'), 'utf8').split(/^#+ /m)) {
    for (const block of blocksIn(section)) {
      const [example] = /examples\/[\w-]+\.mjs/.exec(section)
      t.true(squeeze(readFileSync(join(ROOT, example), 'utf8')).includes(squeeze(block)), block)
    }
  }
})

test('the link check names each missing file and heading, and nothing else', async (t) => {
  const page = join(application(t), 'page.md')
  const links = '[a](page.md#the-put-call) [b](#the-put-call-1) [c](gone.md) ![d](gone.svg) [e](#gone) `[f](code.md)`'
  writeFileSync(page, `# The \`put\` call!\n\n## The put call\n\n${links}\n`)
  const { message } = await t.throwsAsync(node('scripts/links.mjs', page))
  t.deepEqual(message.match(/\S+: no such \w+/g), [
    'gone.md: no such file',
    'gone.svg: no such file',
    '#gone: no such heading',
  ])
})
