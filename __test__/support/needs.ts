import test, { type ExecutionContext, type SerialFn } from 'ava'
import { noteLack } from './lacks.ts'

export type Declare = (title: string, body: (t: ExecutionContext) => unknown) => void

/** Declares tests that need something installed. With a `lack`, they are skipped with that reason, or fail under CI. */
export function testUnless(lack: string | undefined, declare: typeof test | SerialFn = test): Declare {
  return (title, body) => {
    if (lack === undefined) declare(title, async (t) => void (await body(t)))
    else if (process.env.CI === 'true') declare(title, (t) => t.fail(lack))
    else {
      noteLack(lack)
      declare.skip(`${title} (${lack})`, () => {})
    }
  }
}
