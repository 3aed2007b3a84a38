import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import test from 'ava'
import { runtimeTest } from '../../support/runtimes.ts'
import { ROLES, SHAPES, verdicts } from './shapes.ts'

for (const [name, [make, ...expected]] of Object.entries(SHAPES)) {
  test.serial(`both engines give the verdict of node:tls on ${name}`, async (t) => {
    const shape = make()
    for (const [index, role] of ROLES.entries()) {
      const found = await verdicts(shape, role)
      const accepted = expected[index] ?? found.node
      t.deepEqual(found, Object.fromEntries(Object.keys(found).map((judge) => [judge, accepted])), `from a ${role}`)
    }
  })
}

runtimeTest('node24', 'both engines give the verdict of its newer OpenSSL on every shape', async (t, [node]) => {
  const program = fileURLToPath(new URL('../peers/tls-verdicts.ts', import.meta.url))
  const { stdout } = await promisify(execFile)(node, ['--import=tsx', program])
  t.deepEqual(JSON.parse(stdout), { compared: 2 * Object.keys(SHAPES).length, disagreements: [] })
})
