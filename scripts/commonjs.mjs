// Adds a CommonJS copy of dist/, after tsc, for loaders that cannot require an ES module: Jest's, above all. Node, Bun,
// Deno and bundlers take the ES modules for `require` too, so that a process never holds two copies.
//
// The declarations become CommonJS ones, which TypeScript lets both kinds of module import, and each entry point's
// ES declaration passes its own on. So there is one set of types as well.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { transformSync } from 'esbuild'

const DIST = fileURLToPath(new URL('../dist', import.meta.url))
const PASSED_ON = "export * from './index.cjs'\n"

/** @type {(code: string) => string} */
const relink = (code) =>
  code.replace(/((?:from |import |import\(|require\()["']\.\.?\/[^"']*)\.[jt]s(?=["'])/g, '$1.cjs')

for (const name of readdirSync(DIST, { recursive: true, encoding: 'utf8' })) {
  // The command is only ever run as a program.
  if (!/\.(js|d\.ts)$/.test(name) || /^cli[/\\]/.test(name)) continue
  const path = join(DIST, name)
  const text = readFileSync(path, 'utf8')
  if (name.endsWith('.js')) {
    const { code } = transformSync(text, {
      format: 'cjs',
      supported: { 'dynamic-import': false },
      define: { 'import.meta.url': '__filename' },
    })
    writeFileSync(path.replace(/js$/, 'cjs'), `'use strict';\n${relink(code)}`)
  } else if (text !== PASSED_ON) {
    writeFileSync(path.replace(/ts$/, 'cts'), relink(text))
    if (/(^|[/\\])index\.d\.ts$/.test(name)) writeFileSync(path, PASSED_ON)
    else rmSync(path)
  }
}
