// Long-lived peers that a test measures, stalls or kills.
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { createClient, createCommunicator, createServer } from 'net-queue'
import { command, report, run, usage } from './harness.mjs'

/** Answers every command with the process's usage. */
async function measure(queue) {
  for (;;) {
    await command()
    void usage().then((now) => report({ ...now, peers: queue.peers.length, stats: Object.values(queue.stats())[0] }))
  }
}

await run({
  async echo(options) {
    const queue = createServer({ port: 0, ...options }).on('lost', () => {})
    await queue.ready
    void measure(queue)
    await report(queue.address)
    for await (const { peer, data } of queue) queue.post(data, { to: peer })
  },

  async deaf(options) {
    const queue = createCommunicator(options)
    await queue.ready
    void measure(queue)
    await report(queue.address)
  },

  async flood(options) {
    const queue = createClient(options)
    await queue.ready
    void measure(queue)
    await report('ready')
    await command()
    for (let index = 0; ; index++) {
      if (!queue.post(new Uint8Array(index % 64 === 0 ? 200_000 : 500))) await queue.writable()
    }
  },

  async compute({ milliseconds, ...options }) {
    const queue = createClient(options)
    await queue.put('before')
    await queue.get()
    for (const end = Date.now() + milliseconds; Date.now() < end;);
    await queue.put('after')
    await queue.close()
  },

  async sendFile({ path, ...options }) {
    const queue = createClient(options)
    const file = await readFile(path)
    const model = {
      step: 7,
      weights: new Float32Array(5e6).fill(0.5),
      moments: [new Float64Array(2e6).fill(-1), new Int16Array(3e6).fill(9)],
    }
    await Promise.all([queue.put(file), queue.put(model)])
    await report({ hash: createHash('sha256').update(file).digest('hex'), ...Object.values(queue.stats())[0] })
    await command()
    await queue.close()
  },

  /** Clients come and go: a third cleanly, a third with a crash, and a third by dropping the link. */
  async crowd({ count, ...options }) {
    let next = 0
    const lane = async () => {
      while (next < count) {
        const index = next++
        const queue = createClient(options).on('lost', () => {})
        await queue.put(new Uint8Array(index % 100 === 0 ? 100_000 : 100))
        if (index % 3 === 0) await queue.close()
        else if (index % 3 === 1) queue.destroy()
        else {
          queue.disconnect()
          queue.once('leave', () => queue.destroy())
        }
      }
    }
    await report(await usage())
    await command()
    await Promise.all(Array.from({ length: 20 }, lane))
    await report('done')
    await command()
    await report(await usage())
  },
})
