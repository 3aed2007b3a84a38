// The installed package under the test runners, runtimes and compilers that its users have. install.ts runs these.
import assert from 'node:assert/strict'
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { it } from 'node:test'
import { runtimePath } from '../../scripts/runtimes.mjs'
import { reservedPort } from '../support/waiting.ts'
import { blocksIn, greetings, ROOT, run, runPair, TSC, writePair } from './manual.ts'

const RUNNERS = ['jest@30.5.2', 'vitest@4.1.12']
const RUNTIMES = {
  node: [process.execPath],
  bun: [runtimePath('bun')],
  deno: [runtimePath('deno'), 'run', '--allow-all', '--no-lock', '--node-modules-dir=manual'],
}

const [GUIDE] = blocksIn(readFileSync(join(ROOT, 'docs/guide/testing.md'), 'utf8'))
const ENTRY_POINTS = Object.keys(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `net-queue${path.slice(1)}`)

/** What a sandbox's own globals, and its own `require`, could break. */
const SANDBOXED = `
  const { createClient, createServer, NetQueueError } = require('net-queue')
  test.each([{ engine: 'native' }, { engine: 'ts' }, { backend: 'grpc' }])('%j', async (options) => {
    const server = createServer({ port: 0, ...options })
    await server.ready
    const client = createClient({ ...server.address, ...options })
    const joined = new Promise((resolve) => server.once('join', resolve))
    const values = [[1n, new Set('ab'), /x/g], new Uint8Array(2 ** 20).fill(1), Buffer.from('b'), new ArrayBuffer(9)]
    for (const value of [...values, structuredClone({ made: ['outside'] }), require('node:path').parse('/a')]) {
      await client.put(value)
      expect(require('node:util').inspect((await server.get()).data)).toBe(require('node:util').inspect(value))
    }
    expect(await joined).toBe(client.id)
    await expect(client.put(() => {})).rejects.toBeInstanceOf(NetQueueError)
    await Promise.all([client.close(), server.close()])
    await expect(server.get()).rejects.toMatchObject({ code: 'CLOSED' })
  })
  test.each(${JSON.stringify(ENTRY_POINTS)})('%s loads', (name) => expect(Object.keys(require(name))).not.toEqual([]))`

const SAME_OBJECTS = `
  import { createRequire } from 'node:module'
  for (const name of ${JSON.stringify(ENTRY_POINTS)}) {
    const [required, imported] = [createRequire(import.meta.url)(name), Object.entries(await import(name))]
    if (imported.length === 0 || imported.some(([key, value]) => required[key] !== value)) console.log(name, 'differs')
  }
  console.log('compared')`

function write(parent: string, files: Record<string, string>): string {
  const directory = mkdtempSync(join(parent, 'tool-'))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text)
  return directory
}

/** `installed` is an application with the package in it. `install` makes another, with these packages too. */
export function tools(installed: string, install: (packages: string[]) => Promise<string>): void {
  let runners: Promise<string> | undefined

  it('Jest runs the testing guide with its default settings, and with fake timers', async () => {
    const root = await (runners ??= install(RUNNERS))
    const cwd = write(root, { 'package.json': '{}', 'queue.test.js': GUIDE, 'sandbox.test.js': SANDBOXED })
    const jest = [join(root, 'node_modules/jest/bin/jest.js'), '--runInBand', '--testTimeout=60000', '--no-cache']
    for (const flags of [[], ['--fakeTimers={"enableGlobally":true}']]) {
      assert.match((await run('node', [...jest, ...flags], { cwd })).stderr, /Test Suites: 2 passed, 2 total/)
    }
  })

  it("Vitest runs the testing guide and the README's example, in processes and in threads", async () => {
    const root = await (runners ??= install(RUNNERS))
    const cwd = write(root, {
      'package.json': '{ "type": "module" }',
      'queue.test.js': GUIDE.replace(/const (.*) = require\((.*)\)/, 'import $1 from $2'),
      'readme.test.js': `test('README', async () => {
        const log = vi.spyOn(console, 'log')
        await Promise.all([import('./server.mjs'), import('./client.mjs')])
        expect(log.mock.calls.flat().sort()).toEqual(['Hello, Client!', 'Hello, Server!', 'native', 'native'])
      })`,
    })
    writePair('README.md', cwd)
    const vitest = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', '--globals', '--testTimeout=60000']
    for (const pool of ['forks', 'threads']) {
      const env = { ...process.env, NO_COLOR: '1', PORT: `${await reservedPort()}` }
      assert.match((await run('node', [...vitest, `--pool=${pool}`], { cwd, env })).stdout, /Test Files +2 passed/)
    }
  })

  for (const [runtime, [node, ...flags]] of Object.entries(RUNTIMES)) {
    const skip = !existsSync(node) && process.env.CI !== 'true' && `needs ${runtime}: node scripts/runtimes.mjs`
    it(`${runtime} runs the README's example, and gives require and import the same objects`, { skip }, async () => {
      const cwd = write(installed, { 'same.mjs': SAME_OBJECTS })
      assert.equal((await run(node, [...flags, 'same.mjs'], { cwd })).stdout, 'compared\n')
      const outcome = await runPair(writePair('README.md', cwd), { node, flags })
      assert.deepEqual(outcome, { stdout: greetings('native'), stderr: ['', ''] })
    })
  }

  it('a CommonJS TypeScript project compiles and runs, and shares its types with ES modules', async () => {
    const cwd = write(installed, {
      'main.ts': `
        import { createServer } from 'net-queue'
        import { Ring } from 'net-queue/threads'
        export const server = createServer<string>({ port: 0 })
        // @ts-expect-error
        void server.put(1)
        console.log(new Ring({ bytes: 64 }).handle.bytes)
        server.destroy()`,
      'other.mts': `
        import type { Communicator } from 'net-queue'
        import { server } from './main.js'
        export const same: Communicator<string> = server`,
    })
    const flags = [
      '--strict',
      '--target',
      'es2022',
      '--types',
      'node',
      '--typeRoots',
      join(ROOT, 'node_modules/@types'),
    ]
    const old = ['commonjs', '--moduleResolution', 'node10', '--ignoreDeprecations', '6.0', '--skipLibCheck']
    for (const module of [old, ['node16', 'other.mts']]) {
      await run('node', [TSC, ...flags, 'main.ts', '--module', ...module], { cwd })
      assert.equal((await run('node', ['main.js'], { cwd })).stdout, '64\n')
    }
  })
}
