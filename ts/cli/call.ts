// `call`: one call, with its result on standard output.
import { createClient, type Options } from '../index.ts'
import { call } from '../patterns/index.ts'
import type { Terminal } from './terminal.ts'
import { format } from './text.ts'
import { asUsage, type Request, UsageError } from './usage.ts'

const GOODBYE_TIME = 1000

export async function callOnce(options: Options, { operands, timeout }: Request, terminal: Terminal): Promise<void> {
  const [name, text] = operands
  const input: unknown = text === undefined ? undefined : asUsage(() => JSON.parse(text), 'the input is not JSON: ')
  const queue = asUsage(() => createClient(options)).on('lost', () => {})
  try {
    await terminal.unlessStopped(queue.ready, 'it was ready')
    // With `to`, a name that the server lacks fails at once.
    const result = await call(queue, name, input, { to: queue.peers[0], timeout, signal: terminal.stopped })
    await terminal.print(format(result, { json: true }, process.stdout.isTTY))
  } catch (error) {
    if (error === terminal.stopped.reason) throw new Error('interrupted; the call may have run', { cause: error })
    throw error instanceof TypeError || error instanceof RangeError ? new UsageError(error.message) : error
  } finally {
    if (queue.address) await queue.close({ deadline: GOODBYE_TIME }).catch(() => {})
    else queue.destroy()
  }
}
