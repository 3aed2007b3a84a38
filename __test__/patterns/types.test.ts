// The built package's types accept what is right, and refuse each line that is marked.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { application, ROOT, run, TSC } from '../package/manual.ts'

const PROGRAM = `
import type { Duplex } from 'node:stream'
import { bytes, createClient, createServer, NetQueueError } from 'net-queue'
import { acceptStreams, call, type CallContext, openStream, publish, remote, serve, subscribe } from 'net-queue/patterns'

const queue = createClient<string, number>()
const handlers = {
  resize: async (job: { width: number }, { signal }: CallContext) => ({ pixels: job.width, stopped: signal.aborted }),
  now: () => 7,
  greet: (name = 'you') => name,
  version: 3,
}
class Shop {
  #stock = 0
  private secret = 1
  buy(count: number, _: CallContext): number { return (this.#stock -= count + this.secret) }
}
interface Contract { ping(input: string): Promise<boolean>; then(): void }

await using service = serve(createServer({ serializer: bytes() }), handlers, { concurrency: 4 })
serve(queue, new Shop())
serve(queue, { who: (_: undefined, { peer }) => peer.length })
serve(queue, await import('node:os').then(({ hostname }) => ({ hostname })))
// @ts-expect-error The second parameter is the context.
serve(queue, { add: (a: number, b: number) => a + b })

const api = remote<typeof handlers>(queue, { timeout: 1 })
const { pixels }: { pixels: number } = await api.resize({ width: 1 }, { attempts: 3, backoff: (count) => count })
const values: [number, number, string] = [await api.now(), await api.now(undefined, { to: '' }), await api.greet()]
const left: Promise<number> = remote<Shop>(queue).buy(1)
const pong: boolean = await (await remote<Contract>(queue)).ping('')
const loose: unknown = await remote(queue).anything(1)
// @ts-expect-error A wrong name.
api.resise({ width: 1 })
// @ts-expect-error A wrong input.
api.resize({ width: '1' })
// @ts-expect-error No input.
api.resize()
// @ts-expect-error A wrong result.
const wrong: string = await api.now()
// @ts-expect-error An unknown option.
api.resize({ width: 1 }, { retries: 3 })
// @ts-expect-error No function.
api.version
// @ts-expect-error Out of the proxy's reach.
remote<Contract>(queue).then
// @ts-expect-error The untyped form knows nothing of its result.
;(await call(queue, 'now')).toFixed()
await call<number>(queue, 'now').catch((error) => error instanceof NetQueueError && error.outcome === 'not-run')

await using ticks = subscribe<{ price: number }>(queue, 'ticks.>', { overflow: 'drop-newest' })
for await (const { topic, data } of ticks) publish(queue, topic, data.price.toFixed()).toFixed()
// @ts-expect-error A publisher never waits.
subscribe(queue, 'a', { overflow: 'wait' })

const stream: Duplex = openStream(queue, 'file', { metadata: { size: 1 } })
acceptStreams<{ size: number }>(queue, 'file', (incoming, { metadata }) => incoming.end(metadata.size.toFixed()))
`

test('a wrong name, input or result does not compile', async (t) => {
  const directory = application(t)
  writeFileSync(join(directory, 'program.mts'), PROGRAM)
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node --typeRoots'.split(' ')
  const args = [TSC, ...flags, join(ROOT, 'node_modules/@types'), 'program.mts']
  t.is((await run(process.execPath, args, { cwd: directory })).stdout, '')
})
