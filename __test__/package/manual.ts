// Takes the programs out of the manual's pages, and runs them.
import { execFile } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { transformSync } from 'esbuild'
import MarkdownIt from 'markdown-it'
import { scratch } from '../support/scratch.ts'
import { reservedPort } from '../support/waiting.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc')

export const USER_PAGES = ['docs/guide', 'docs/reference']
  .flatMap((folder) => readdirSync(join(ROOT, folder)).map((name) => `${folder}/${name}`))
  .filter((page) => page.endsWith('.md'))
  .concat('README.md')

/** A page's code blocks, those inside lists too. */
export function fencesOf(page: string) {
  return new MarkdownIt()
    .parse(readFileSync(join(ROOT, page), 'utf8'), {})
    .filter(({ type }) => type === 'fence' || type === 'code_block')
    .map(({ info, content, map }) => ({ page, line: map[0] + 1, language: info, code: content }))
}

/** How each shell block of the user's pages begins. A test takes each from {@link shellBlock}, and runs it. */
export const SHELL_BLOCKS = [
  'npm install git+',
  'npm run package',
  'esbuild',
  'openssl',
  'net-queue listen',
  'npm start',
]

export function shellBlock(start: string): string {
  return USER_PAGES.flatMap(fencesOf).find(({ language, code }) => language === 'sh' && code.startsWith(start)).code
}

/** A block's commands, without their comments. */
export function shellLines(start: string): string[] {
  return shellBlock(start).replace(/ +#.*/g, '').trim().split('\n')
}

/** A folder in which 'net-queue' is this checkout. */
export function application(t): string {
  const directory = scratch(t)
  mkdirSync(join(directory, 'node_modules'))
  symlinkSync(ROOT, join(directory, 'node_modules/net-queue'), 'junction')
  return directory
}

/** Runs a command to its end. It rejects, with all that was printed, unless the command succeeds. */
export async function run(command: string, args: string[], options = {}) {
  try {
    return await promisify(execFile)(command, args, { cwd: ROOT, timeout: 900_000, ...options })
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

/** The JavaScript and TypeScript blocks of some Markdown. */
export function blocksIn(markdown: string): string[] {
  return Array.from(markdown.matchAll(/^```[jt]s\n(.*?)^```$/gms), ([, code]) => code)
}

/** A page's server, its client, and the blocks without a file name, which use a `queue`. */
export function programsOf(page: string) {
  const blocks = blocksIn(readFileSync(join(ROOT, page), 'utf8'))
  const [server, client] = ['server', 'client'].map((name) => blocks.find((code) => code.startsWith(`// ${name}.`)))
  return { server, client, fragments: blocks.filter((code) => !/^\/\/ \w+\.m?[jt]s\n/.test(code)) }
}

export function compile(code: string): string {
  return transformSync(code, { loader: 'ts', target: 'node20' }).code
}

/**
 * Writes a page's server and client into `directory`, and returns their paths. They also print their engine, and take
 * their port from PORT: the default one may be in use, even by another test's outgoing connection.
 */
export function writePair(page: string, directory: string, format: 'esm' | 'cjs' = 'esm'): string[] {
  return ['server', 'client'].map((name) => {
    const original = programsOf(page)[name]
    let code = original.replace(/(create(Server|Client))\(\)/, '$1({ port: Number(process.env.PORT) })')
    if (code === original) throw new Error(`the ${name} in ${page} no longer takes the default options`)
    code += 'console.log(queue.engine)\n'
    if (format === 'cjs') {
      code = `void (async () => {\n${code.replace(/import (.*) from (.*)/g, 'const $1 = require($2)')}})()`
    }
    const path = join(directory, `${name}.${format === 'cjs' ? 'cjs' : 'mjs'}`)
    writeFileSync(path, compile(code))
    return path
  })
}

/** Runs the two at once, and returns what each printed. */
export async function runPair(files: string[], { node = process.execPath, flags = [], env = process.env } = {}) {
  const options = { env: { ...env, PORT: `${await reservedPort()}` }, timeout: 120_000 }
  const [server, client] = await Promise.all(files.map((file) => run(node, [...flags, file], options)))
  return { stdout: [server.stdout, client.stdout], stderr: [server.stderr, client.stderr] }
}

/** What {@link runPair} prints when all is well. */
export function greetings(engine: string): string[] {
  return [`Hello, Server!\n${engine}\n`, `Hello, Client!\n${engine}\n`]
}
