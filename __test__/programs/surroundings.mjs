// Programs that change or measure their whole process.
import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { mock } from 'node:test'
import { createClient, createServer } from 'net-queue'
import { report, run, usage } from './harness.mjs'

async function pair(options, clientOptions = options) {
  const server = createServer({ ...options, port: 0 })
  await server.ready
  const client = createClient({ ...clientOptions, ...server.address })
  await client.ready
  for (const queue of [server, client]) queue.on('lost', () => {})
  return { server, client }
}

async function finish(value) {
  await report(value)
  process.exit()
}

await run({
  async fakeTimers({ engine }) {
    mock.timers.enable()
    const { server, client } = await pair({ engine })
    await client.put('through')
    const { data } = await server.get()
    await Promise.all([client.close(), server.close()])
    await finish(data)
  },

  async contexts({ engine }) {
    const storage = new AsyncLocalStorage()
    const servers = ['first', 'second'].map((name) => storage.run(name, () => createServer({ engine, port: 0 })))
    const seen = []
    for (const server of servers) {
      await server.ready
      server.on('join', () => seen.push(storage.getStore()))
      createClient({ engine, ...server.address })
      await once(server, 'join')
    }
    await finish(seen)
  },

  async undefinedRecipient() {
    const { server, client } = await pair({})
    const warnings = []
    process.removeAllListeners('warning').on('warning', ({ code }) => warnings.push(code))
    await server.put('meant for all')
    await client.put('a client has one peer', { to: undefined })
    const before = warnings.length
    await server.put('private', { to: undefined })
    server.post('private', { to: undefined })
    await server.flush()
    await finish({ before, warnings, received: (await client.getMany()).length })
  },

  /** Fills a queue that cannot drain, and reports what that holds for each byte of its limit. */
  async sending({ call, size, signals }) {
    const sendBytes = 8 << 20
    const { client } = await pair({}, { connection: { sendBytes } })
    client.disconnect()
    const { heap } = await usage()
    const { signal } = signals ? new AbortController() : {}
    for (let count = 0, held = 0; held === count; count += 1000) {
      for (let index = 0; index < 1000; index++) {
        if (call === 'post') client.post('x'.repeat(size))
        else client.put('x'.repeat(size), { signal })
      }
      held = Object.values(client.stats())[0].unacknowledged
    }
    await finish(((await usage()).heap - heap) / sendBytes)
  },

  /** The same for a receiver that is sent one small message at a time. */
  async receiving() {
    const queueBytes = 1 << 20
    const { server, client } = await pair({ connection: { queueBytes } })
    for (let index = 0; index < 3000; index++) await Promise.all([client.put(index), server.get()])
    const { heap } = await usage()
    for (let index = 0; index < queueBytes / 80; index++) await client.put(index)
    await finish(((await usage()).heap - heap) / queueBytes)
  },
})
