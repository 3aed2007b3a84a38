// The linter's rules for imports, tried on a tree of small files.
import { spawnSync } from 'node:child_process'
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import test from 'ava'
import { scratch } from '../support/scratch.ts'
import { ROOT } from './manual.ts'

const STACK = ['base', 'wire', 'serializers', 'transport', 'session', 'python', 'queue']
const LAYERS = [...STACK, 'patterns', 'threads', 'cli']

/** Lints these files of `ts/`, and returns those that `rule` refuses. */
function refused(t, rule: string, files: Record<string, string>): string[] {
  const cwd = scratch(t)
  copyFileSync(join(ROOT, '.oxlintrc.json'), join(cwd, '.oxlintrc.json'))
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, 'ts', name)), { recursive: true })
    writeFileSync(join(cwd, 'ts', name), text)
  }
  const oxlint = join(ROOT, 'node_modules/oxlint/bin/oxlint')
  const { stdout, status } = spawnSync(process.execPath, [oxlint, '--format', 'json'], { cwd, encoding: 'utf8' })
  t.is(status, 1)
  const errors = JSON.parse(stdout).diagnostics.filter(({ code }) => code.includes(rule))
  return errors.map(({ filename }) => filename.slice('ts/'.length).replaceAll('\\', '/')).sort()
}

const FORMS = {
  value: (path) => `import { a } from '${path}'\nexport const b = a`,
  type: (path) => `import type { A } from '${path}'\nexport type B = A`,
  forward: (path) => `export * from '${path}'`,
  late: (path) => `export const b = await import('${path}')`,
}

function allowed(from: string, to: string): boolean {
  if (from === 'cli') return to !== 'threads'
  return from === to || (STACK.includes(to) && LAYERS.indexOf(to) < LAYERS.indexOf(from))
}

test('a layer may import only those below it, in any form and from any depth', (t) => {
  const files = { 'index.ts': FORMS.forward('./cli/a.ts') }
  const expected = ['index.ts']
  for (const from of LAYERS) {
    for (const to of [...LAYERS, 'index']) {
      const target = to === 'index' ? 'index.ts' : `${to}/a.ts`
      for (const [form, write] of Object.entries(FORMS)) {
        const names = [`${from}/${form}-${to}.ts`, `${from}/deeper/${form}-${to}.ts`]
        names.forEach((name, depth) => (files[name] = write('../'.repeat(depth + 1) + target)))
        if (!allowed(from, to)) expected.push(...names)
      }
    }
  }
  t.deepEqual(refused(t, 'no-restricted-imports', files), expected.sort())
})

test('a cycle is refused, also one of types', (t) => {
  const files = {
    'base/a.ts': FORMS.value('./b.ts'),
    'base/b.ts': FORMS.value('./c.ts'),
    'base/c.ts': FORMS.forward('./a.ts'),
    'base/outside.ts': FORMS.value('./a.ts'),
    'wire/a.ts': FORMS.type('./b.ts'),
    'wire/b.ts': FORMS.type('./a.ts'),
  }
  t.deepEqual(refused(t, 'no-cycle', files), ['base/a.ts', 'base/b.ts', 'base/c.ts', 'wire/a.ts', 'wire/b.ts'])
})

test('every folder of ts/ is a layer that the rules know', (t) => {
  t.deepEqual(
    readdirSync(join(ROOT, 'ts')).filter((name) => !LAYERS.includes(name)),
    ['index.ts'],
  )
})
