// What importing the built package does, and what happens when its addon is missing or unusable.
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { currentPlatform, PREBUILT, VERSION } from '../../ts/base/addon.ts'
import { scratch } from '../support/scratch.ts'
import { ROOT, run } from './manual.ts'

const PACKAGE = `net-queue-${currentPlatform()}`
const BINARY = `net-queue.${currentPlatform()}.node`

const manifest = (directory: string) => JSON.parse(readFileSync(join(ROOT, directory, 'package.json'), 'utf8'))
const evaluate = (code: string, cwd = ROOT) => run(process.execPath, ['--input-type=module', '--eval', code], { cwd })

test('importing starts no thread, and loads neither the addon nor any other package', async (t) => {
  const { stdout } = await evaluate(`
    import { existsSync, readdirSync } from 'node:fs'
    import { readFile } from 'node:fs/promises'
    import { Session } from 'node:inspector'

    // Node's own pool, which its loader would start.
    await readFile('package.json')
    const threads = () => (existsSync('/proc/self/task') ? readdirSync('/proc/self/task').length : 0)
    const before = threads()
    await import('net-queue')
    await import('net-queue/threads')
    const started = threads() - before

    const scripts = []
    const session = new Session()
    session.connect()
    session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params.url))
    session.post('Debugger.enable')
    const { sharedObjects, workers } = process.report.getReport()
    console.log(JSON.stringify({ started, workers, files: [...scripts, ...sharedObjects] }))`)
  const { started, workers, files } = JSON.parse(stdout)
  t.deepEqual([started, workers], [0, []])
  t.true(files.some((file) => file.endsWith('/dist/queue/communicator.js')))
  t.deepEqual(
    files.filter((file) =>
      /node_modules\/(?!\.cache)|transport\/(mqtt|grpc)\/(?!options\.js)|binding\.cjs|\.node$/.test(file),
    ),
    [],
  )
})

test('the platform packages, the build targets, the workflow and the loader agree', (t) => {
  const main = manifest('.')
  t.is(VERSION, main.version)
  t.deepEqual(readdirSync(join(ROOT, 'npm')).sort(), PREBUILT)
  t.is(main.napi.targets.length, PREBUILT.length)
  const workflow = readFileSync(join(ROOT, '.github/workflows/release.yml'), 'utf8')
  for (const platform of PREBUILT) {
    const [os, cpu, abi] = platform.split('-')
    const binary = `net-queue.${platform}.node`
    t.like(manifest(`npm/${platform}`), {
      name: `net-queue-${platform}`,
      version: VERSION,
      main: binary,
      files: [binary],
      os: [os],
      cpu: [cpu],
      libc: { gnu: ['glibc'], musl: ['musl'] }[abi],
      scripts: undefined,
    })
    t.is(workflow.split(`{ platform: ${platform},`).length - 1, 2, `${platform} is built and tested`)
  }
})

test('the checkout cannot be published, and depends on none of its own names', (t) => {
  t.true(manifest('.').private)
  t.notRegex(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'), /"(node_modules\/)?net-queue-/)
  t.is(manifest('.').optionalDependencies, undefined)
})

const platformPackage = (version: string) => JSON.stringify({ name: PACKAGE, version, main: BINARY })
const FAULTS = {
  'is missing': [{}, `the package ${PACKAGE}, which holds the native addon, is not installed`],
  'has another version': [
    { [`${PACKAGE}/package.json`]: platformPackage('0.0.1') },
    `the package ${PACKAGE} has version 0.0.1, and must have ${VERSION}`,
  ],
  'has lost its file': [
    { [`${PACKAGE}/package.json`]: platformPackage(VERSION) },
    `the addon in the package ${PACKAGE} did not load: its file is missing`,
  ],
  'is damaged': [
    { [`${PACKAGE}/package.json`]: platformPackage(VERSION), [`${PACKAGE}/${BINARY}`]: 'not a library' },
    new RegExp(`the addon in the package ${PACKAGE} did not load: .*${BINARY}`),
  ],
  'was built in place and is damaged': [
    { [`net-queue/${BINARY}`]: 'not a library' },
    new RegExp(`the addon did not load: .*${BINARY}`),
  ],
}

for (const [fault, [files, reason]] of Object.entries(FAULTS)) {
  test(`an addon that ${fault}: one warning says so, and engine 'native' throws`, async (t) => {
    const directory = scratch(t)
    for (const file of ['package.json', 'dist', 'binding.cjs']) {
      cpSync(join(ROOT, file), join(directory, 'node_modules/net-queue', file), { recursive: true })
    }
    for (const [file, text] of Object.entries(files)) {
      mkdirSync(join(directory, 'node_modules', file, '..'), { recursive: true })
      writeFileSync(join(directory, 'node_modules', file), text)
    }
    const program = `
      import { createClient, createServer } from 'net-queue'
      const warnings = []
      process.on('warning', ({ code, message }) => warnings.push({ code, message }))
      const server = createServer({ port: 0 })
      await server.ready
      const client = createClient({ ...server.address })
      await client.put('hello')
      const { data } = await server.get()
      await Promise.all([client.close(), server.close()])
      try {
        createServer({ port: 0, engine: 'native' }).destroy()
      } catch ({ code, message }) {
        console.log(JSON.stringify({ data, engine: server.engine, warnings, thrown: { code, message } }))
      }`
    const { data, engine, warnings, thrown } = JSON.parse((await evaluate(program, directory)).stdout)
    t.deepEqual([data, engine, warnings.length], ['hello', 'ts', 1])
    for (const { code, message } of [warnings[0], thrown]) {
      t.is(code, 'NO_NATIVE')
      t.regex(message, new RegExp(reason))
    }
  })
}
