import { once } from 'node:events'
import { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { bytes, createClient, createServer } from '../../dist/index.js'
import { command, report, run, usage } from './harness.mjs'

const QUIET_ID = '00000000-0000-4000-8000-000000000001'
const ignore = () => {}

await run({
  async logged() {
    const server = createServer({ port: 0, name: 'hub', authenticate: () => true })
    await server.ready
    const client = createClient({ ...server.address, name: 'two\nlines', credentials: 'hunter2' })
    await client.put('payload')
    await Promise.all([client.close(), server.close()])
  },

  /** Reports how many of a server's sockets are still alive once their clients have vanished. */
  async abandoned({ count }) {
    const sockets = []
    const { resume } = Socket.prototype
    Socket.prototype.resume = function () {
      if (this.localPort === server.address.port) sockets.push(new WeakRef(this))
      return resume.call(this)
    }
    const server = createServer({ port: 0, engine: 'ts' })
    await server.ready
    for (let index = 0; index < count; index++) {
      const client = createClient({ ...server.address, engine: 'ts' })
      await client.put(index)
      client.destroy()
      await once(server, 'disconnect')
    }
    await usage()
    const alive = sockets.filter((socket) => socket.deref()).length
    await report({ sessions: server.totals().sessions, seen: sockets.length, alive })
    server.destroy()
  },

  /** Answers one client. It reads nothing from the others, and sends them what it can if it is to `push`. */
  async crowded({ engine, totalBytes, push, count }) {
    const server = createServer({ port: 0, engine, serializer: bytes(), connection: { totalBytes } })
    await server.on('lost', ignore).on('warning', ignore).ready
    const before = await usage()
    void (async () => {
      for (;;) server.post((await server.get({ from: QUIET_ID })).data, { to: QUIET_ID })
    })().catch(ignore)
    const others = () => server.peers.filter((peer) => peer !== QUIET_ID)
    let message
    const pushTo = (to) => {
      const held = server.totals().outgoingBytes
      server.post((message ??= Buffer.alloc(push, 1)), { to })
      // A refused buffer is offered again. Otherwise this program's own garbage, 400 MB/s, would count as the server's.
      if (server.totals().outgoingBytes > held) message = undefined
    }
    const pushing = setInterval(() => {
      // Not before all have come: a server that is full, or busy pushing, would keep the rest out.
      if (push && server.totals().sessions > count) others().forEach(pushTo)
    }, 50)
    await report(server.address.port)
    while ((await command()) === 'totals') await report(server.totals())
    clearInterval(pushing)
    await report((await usage()).peak - before.rss)
    server.destroy()
  },

  /** Clients that send without end and never read. With `visit`, each leaves after a moment, and another comes. */
  async crowd({ port, count, sizes, visit }) {
    const data = sizes.map((size) => Buffer.alloc(size, 1))
    const one = async (index) => {
      do {
        const client = createClient({ port, serializer: bytes(), connection: { queueSize: 1 } }).on('lost', ignore)
        const message = data[index % sizes.length]
        // Enough for all of them together to pass the budget several times over.
        for (let cost = 0; message && cost < 400_000; cost += 64 + message.length) client.post(message)
        await client.ready.catch(ignore)
        if (!visit) return
        await sleep(50)
        if (index % 2 === 0) client.destroy()
        else await client.close({ deadline: 200 }).catch(ignore)
      } while (visit)
    }
    for (let index = 0; index < count; index++) void one(index)
    await command()
  },
})
