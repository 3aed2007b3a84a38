// These run the built package, as a user does.
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import test from 'ava'

const cwd = fileURLToPath(new URL('../..', import.meta.url))
const node = async (...args: string[]) => (await promisify(execFile)(process.execPath, args, { cwd })).stdout

test('the routing-table example checks itself and exits', async (t) => {
  t.regex(await node('examples/routing-table.mjs'), /1000 versions .* none torn/)
})

test('Qsbr and DeferQueue load no addon and start no worker, and a wait keeps the process alive', async (t) => {
  const program = `
    import { DeferQueue, Qsbr } from 'net-queue/threads'
    const qsbr = new Qsbr()
    const reader = qsbr.register()
    reader.online()
    const queue = new DeferQueue({ qsbr, free() {} })
    queue.enqueue(1)
    const wait = qsbr.synchronize()
    setTimeout(() => reader.quiescent(), 30).unref()
    await wait
    const { sharedObjects, workers } = process.report.getReport()
    console.log(queue.delete(), sharedObjects.filter((path) => path.endsWith('.node')), workers)`
  t.is(await node('--input-type=module', '--eval', program), 'true [] []\n')
})
