// A service as it would be deployed, and the load on it.
import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient, createServer } from 'net-queue'
import { command, report, run } from './harness.mjs'

// The load would go on for ever after a test that was killed.
const orphaned = () => process.exit(1)
process.once('disconnect', orphaned)

await run({
  /** Answers each message, and drains at SIGTERM. It listens when told to, so that its start takes no part of a test's time. */
  async server() {
    const { url, busyAfter } = await command()
    const queue = createServer(url)
    let drained
    process.once('SIGTERM', () => {
      drained = queue.drain()
      void report('draining')
    })
    await queue.ready
    await report('listening')
    const got = []
    for await (const { peer, data } of queue) {
      queue.post(data.slice(0, 2), { to: peer })
      if (got.push(data.slice(0, 2)) === busyAfter) void report('busy')
    }
    await drained
    await report(got)
  },

  /** Clients that put all the time, whether or not they have a server, and much faster for a while at each `burst`. */
  async load({ url, clients, burst }) {
    const commands = new EventEmitter()
    process.on('message', (word) => commands.emit(word))
    const faults = []
    const fault = (error) => faults.push(`${error.code}: ${error.message}`)
    async function work(client) {
      const queue = createClient(url, { session: { reconnect: 'always' } }).on('lost', ({ error }) => fault(error))
      let [sent, answered] = [0, 0]
      const send = () => void queue.put([client, sent++, new Uint8Array(sent % 128 ? 50 : 100_000)]).catch(fault)
      const sending = setInterval(send, 50)
      let bursts = Promise.resolve()
      const hurry = async () => {
        for (let count = 0; count < burst; count++) {
          send()
          if (count === burst >> 2 && client === 0) void report('hurrying')
          if (count % 16 === 0) await sleep(1)
        }
      }
      commands.on('burst', () => (bursts = bursts.then(hurry)))
      void (async () => {
        for await (const { data } of queue) answered += data[0] === client ? 1 : NaN
      })().catch(fault)
      await once(commands, 'stop')
      await bursts
      clearInterval(sending)
      await queue.flush().catch(fault)
      // An answer that never comes must show as a count, and not as a test that hangs.
      for (let waits = 0; answered < sent && waits < 1000; waits++) await sleep(10)
      await queue.close().catch(fault)
      return { sent, answered }
    }
    await report({ counts: await Promise.all(Array.from({ length: clients }, (_, client) => work(client))), faults })
    process.removeAllListeners('message')
  },
})
process.off('disconnect', orphaned)
