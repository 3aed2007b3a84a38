// Every code block on the user's pages is compiled or run, and the pages stay short.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import test from 'ava'
import { parseOptions } from '../../bench/options.ts'
import { cleanExit, PYTHON, pythonTest, start } from '../python/python.ts'
import { scratch } from '../support/scratch.ts'
import { reservedPort } from '../support/waiting.ts'
import { application, fencesOf, ROOT, run, SHELL_BLOCKS, shellBlock, shellLines, TSC, USER_PAGES } from './manual.ts'

const blocks = USER_PAGES.flatMap(fencesOf)
const written = (...languages: string[]) => blocks.filter(({ language }) => languages.includes(language))
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))

test('every block is in a language that a test takes up', (t) => {
  // transport/mqtt/errors.test.ts runs the ACL, and support/nginx.ts the server block. Text is a program's output.
  const known = ['js', 'ts', 'sh', 'python', 'acl', 'nginx', 'text']
  t.deepEqual(
    blocks.filter(({ language }) => !known.includes(language)),
    [],
  )
  for (const language of ['python', 'acl', 'nginx']) t.is(written(language).length, 1, language)
})

/** Declarations that let a block use the package's exports without importing them. */
async function exportsAsGlobals(): Promise<string> {
  const lines = []
  for (const entry of Object.keys(manifest.exports).filter((entry) => !entry.endsWith('.json'))) {
    const name = `net-queue${entry.slice(1)}`
    for (const value of Object.keys(await import(name)))
      lines.push(`declare const ${value}: typeof import('${name}').${value}`)
  }
  return lines.join('\n')
}

const squeeze = (code: string) => code.replace(/\s+/g, '')
/** manual.test.ts checks and runs these, and so the excerpts from them. */
const examples = readdirSync(join(ROOT, 'examples'))
  .filter((name) => name.endsWith('.mjs'))
  .map((name) => squeeze(readFileSync(join(ROOT, 'examples', name), 'utf8')))

test('every JavaScript and TypeScript block passes a type check', async (t) => {
  const directory = application(t)
  writeFileSync(join(directory, 'package.json'), '{ "type": "module" }')
  writeFileSync(join(directory, 'exports.d.ts'), await exportsAsGlobals())
  copyFileSync(join(ROOT, '__test__/package/manual-names.d.ts'), join(directory, 'names.d.ts'))
  for (const { page, line, language, code } of written('js', 'ts')) {
    if (examples.some((example) => example.includes(squeeze(code)))) continue
    const folder = join(directory, basename(page, '.md'))
    // A block that begins with its file's name can be imported by the others on its page.
    const name = /^\/\/ ([\w.-]+\.m?[jt]s)\b/.exec(code)?.[1] ?? `line-${line}.${language}`
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, name), code, { flag: 'wx' })
  }
  const compilerOptions = {
    target: 'es2023',
    lib: ['es2024', 'esnext.disposable'],
    module: 'nodenext',
    moduleDetection: 'force',
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    checkJs: true,
    strict: true,
    noImplicitAny: false,
    useUnknownInCatchVariables: false,
    allowImportingTsExtensions: true,
    skipLibCheck: true,
    noEmit: true,
  }
  writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  t.is((await run(process.execPath, [TSC], { cwd: directory })).stdout, '')
})

test('every shell block is one that a test runs', (t) => {
  const blocks = written('sh').map(({ code }) => code)
  t.deepEqual(blocks.sort(), SHELL_BLOCKS.map(shellBlock).sort())
  // install.ts runs the first in a fresh clone. The second runs this test.
  t.deepEqual(shellLines('npm start'), ['npm start', 'npm test'])
})

test('the scripts and benchmark options that the pages name exist', (t) => {
  for (const page of USER_PAGES) {
    const text = readFileSync(join(ROOT, page), 'utf8')
    t.false(/yarn (run )?bench/.test(text), `${page} must spell it npm run bench`)
    for (const [, script] of text.matchAll(/npm run ([\w:]+)/g)) t.true(script in manifest.scripts, script)
    for (const [, args] of text.matchAll(/npm run bench -- (-[^`#\n]+)/g))
      parseOptions(args.replaceAll("'", '').trim().split(/ +/))
  }
})

test('the openssl commands make a key and a certificate', async (t) => {
  const cwd = scratch(t)
  await run('sh', ['-c', shellBlock('openssl')], { cwd })
  t.is(readdirSync(cwd).length, 2)
})

pythonTest('the Python client and the Node server on the Python page talk to each other', async (t) => {
  const [server, client] = fencesOf('docs/guide/python.md').map(({ code }) => code)
  const [file, port] = [join(application(t), 'server.mjs'), await reservedPort()]
  writeFileSync(file, server.replace("'python' })", `'python', port: ${port} })\nconsole.log('up', await queue.ready)`))
  const node = start(t, process.execPath, [file])
  await node.printed(/up/)
  const options = `nq.CommunicatorOptions(netloc=nq.NetworkLocation(port=${port}))`
  const python = start(t, PYTHON, ['-B', '-c', client.replace('CLIENT)', `CLIENT, options=${options})`)])
  t.deepEqual(await cleanExit(t, python), [/# (.*)/.exec(client)[1]])
  await cleanExit(t, node)
})

test("the user's pages have under 17 300 words, and the performance page under 1 200", (t) => {
  const words = (page: string) => readFileSync(join(ROOT, page), 'utf8').match(/\S+/g).length
  const total = USER_PAGES.reduce((sum, page) => sum + words(page), 0)
  t.true(total < 17_300, `${total} words`)
  t.true(words('docs/guide/performance.md') < 1200)
})
