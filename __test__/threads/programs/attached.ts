import { once } from 'node:events'
import { mock } from 'node:test'
import { parentPort, threadId } from 'node:worker_threads'
import { createServer } from '../../../ts/index.ts'
import { attach } from '../../../ts/threads/attach.ts'
import { play, tell } from './roles.ts'

/** Blocks the thread until the gate opens, or it is terminated. */
const stall = (gate = new Int32Array(new SharedArrayBuffer(4))) => Atomics.wait(gate, 0, 0)

/** Mostly short; some pass the ring by, and a few are larger than all of it. */
const filling = (index: number) =>
  new Uint8Array(index % 500 === 7 ? 700_000 : index % 50 === 3 ? 40_000 : 20).fill(index)

await play({
  /** Sends numbered messages by turns of put and post. `sent[name]` counts the calls that have returned. */
  async send({ handle, name, count, sent, announce }) {
    const queue = attach(handle)
    const puts: Promise<void>[] = []
    for (let index = 0; index < count; index++) {
      const data = { name, index, filling: filling(index) }
      let room = true
      if (index % 10 < 3) puts.push(queue.put(data))
      else room = queue.post(data)
      if (sent) Atomics.add(sent, name, 1)
      if (!room) await queue.writable()
      if (index === announce) await puts[0].then(() => tell('running'))
    }
    await Promise.all([queue.flush(), ...puts])
    return 'flushed'
  },

  /** Counts each message that it is given in `seen`, and answers it. */
  async serve({ handle, seen, iterate }) {
    const queue = attach<number, { index: number; filling?: Uint8Array }>(handle)
    let count = 0
    const take = ({ peer, data }) => {
      Atomics.add(seen, data.index, 1)
      if (data.filling?.some((byte) => byte !== data.index % 256)) throw new Error(`message ${data.index} is torn`)
      queue.post(data.index, { to: peer })
      if (++count === 100) tell('running')
    }
    await queue.flush()
    tell('ready')
    if (iterate) for await (const message of queue) take(message)
    else for (;;) take(await queue.get())
    return count
  },

  /** Is answered, and never looks. */
  async unread({ handle, gets }) {
    const queue = attach(handle)
    for (let i = 0; i < gets; i++) void queue.get()
    await queue.flush()
    tell('waiting')
    stall()
  },

  /** Reads fast, so that it is sent messages ahead, and then stops at `last` in the way that `how` says. */
  async stop({ handle, last, how, gate }) {
    const queue = attach<number>(handle)
    const got: number[] = []
    for await (const { data } of queue) {
      got.push(data)
      if (data !== last) continue
      if (how === 'break') break
      tell(got.splice(0))
      if (how === 'exit') process.exit()
      stall(gate)
    }
    return got
  },

  /** Posts while the owner is blocked, until told to wait or, if `heedless`, far beyond. */
  async flood({ handle, gate, heedless, size, die }) {
    const queue = attach(handle)
    await queue.flush()
    tell('attached')
    stall(gate)
    let posted = 0
    const post = () => queue.post({ index: posted++, filling: new Uint8Array(size) })
    if (heedless) while (posted < heedless) post()
    else while (post());
    const flushed = die ? undefined : queue.flush().catch((error) => error.code)
    Atomics.store(gate, 1, posted)
    Atomics.notify(gate, 1)
    if (die) stall()
    return (await flushed) ?? 'flushed'
  },

  /** Echoes with every timer replaced by one that never fires. */
  async faked({ handle, count }) {
    mock.timers.enable()
    Object.assign(globalThis, { queueMicrotask() {} })
    const queue = attach(handle)
    for await (const { peer, data } of queue) {
      if (!queue.post(data, { to: peer })) await queue.writable()
      if (--count === 0) break
    }
    await queue.flush()
    return 'flushed'
  },

  /** Slowly enough that the owner keeps up. */
  async broadcast({ handle }) {
    const queue = attach(handle)
    await queue.flush()
    const timer = { fired: false }
    setTimeout(() => (timer.fired = true), 5)
    for (let posted = 0; !timer.fired && posted < 1500; posted++) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 0.05)
      if (!queue.post(1)) await queue.writable()
    }
    return timer.fired ? 'the timer ran' : 'the timer starved'
  },

  async once({ handle }) {
    attach(handle).post(`from ${threadId > 0 ? 'a worker' : 'main'}`)
  },

  async own() {
    const server = createServer({ port: 0 })
    await server.ready
    tell({ handle: server.share(), port: server.address!.port, engine: server.engine })
    await once(parentPort!, 'message')
    await server.close()
  },

  async fail({ handle }) {
    return attach(handle)
      .get()
      .catch((error) => [error.name, error.code])
  },
})
