// The processes of __test__/patterns/processes.test.ts.
import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient, createServer } from 'net-queue'
import { acceptStreams, call, openStream, serve } from 'net-queue/patterns'
import { command, report, run } from './harness.mjs'

const peak = () => process.resourceUsage().maxRSS * 1024
/** The bytes of a long stream repeat after this many, which is a prime. */
const PERIOD = 1_048_573
const CYCLE = Buffer.from(
  Uint32Array.from({ length: PERIOD / 4 + 1 }, (_, index) => Math.imul(index, 0x9e3779b1)).buffer,
  0,
  PERIOD,
)
const TWICE = Buffer.concat([CYCLE, CYCLE])

function* blocks(total, size) {
  for (let at = 0; at < total; at += size)
    yield Buffer.from(TWICE.subarray(at % PERIOD, (at % PERIOD) + Math.min(size, total - at)))
}

await run({
  async counter({ count, engine }) {
    const queue = createServer({ port: 0, engine })
    const runs = new Uint8Array(count)
    serve(queue, { count: async ({ index }) => (runs[index]++, 2 * index) })
    await queue.ready
    await report(queue.address.port)
    await command()
    await report({ once: runs.filter((times) => times === 1).length })
    await queue.close()
    process.disconnect()
  },

  async caller({ count, port, engine }) {
    const queue = createClient({ port, engine })
    let [next, right] = [0, 0]
    const loop = async () => {
      for (let index; (index = next++) < count;) {
        const result = await call(queue, 'count', { index }, { timeout: 120_000 })
        if (result === 2 * index) right++
      }
    }
    await Promise.all(Array.from({ length: 500 }, loop))
    await report({ right })
    await queue.close()
    process.disconnect()
  },

  async worker({ port }) {
    const queue = createClient({ port })
    let jobs = 0
    const square = async (job) => {
      if (++jobs === 20) void report('busy')
      await sleep(2)
      return job ** 2
    }
    serve(queue, { square }, { concurrency: 4 })
  },

  async replica({ port, name }) {
    const queue = createServer({ port })
    serve(queue, { who: (wait) => (wait === 0 ? name : sleep(wait, name)) }, { concurrency: 16 })
    await queue.ready
    await report('listening')
    await command()
    await queue.drain()
    process.disconnect()
  },

  async sink() {
    const queue = createServer({ port: 0 })
    let [size, wrong] = [0, 0]
    const write = (chunk, _, callback) => {
      for (let at = 0; at < chunk.length; at += PERIOD) {
        const part = chunk.subarray(at, at + PERIOD)
        if (!part.equals(TWICE.subarray(size % PERIOD, (size % PERIOD) + part.length))) wrong++
        size += part.length
      }
      callback()
    }
    acceptStreams(queue, 'long', async (stream) => {
      await pipeline(stream, new Writable({ write }))
      await report({ size, wrong, peak: peak() })
      await queue.close()
      process.disconnect()
    })
    await queue.ready
    await report(queue.address.port)
  },

  async source({ port, size, piece }) {
    const queue = createClient({ port })
    await pipeline(Readable.from(blocks(size, piece), { objectMode: false }), openStream(queue, 'long'))
    await report({ peak: peak() })
    await queue.close()
    process.disconnect()
  },
})
