import { createContext, runInContext } from 'node:vm'
import test from 'ava'
import { Ring } from '../../ts/threads/index.ts'
import { Random } from '../support/random.ts'
import { SOAK } from '../support/waiting.ts'
import { compile, heard, start } from './workers.ts'

const program = compile('ring')
const SCALE = SOAK ? 10 : 1
const context = createContext()
const NO_FAULTS = { torn: 0, disordered: 0 }
const counters = (length: number) => new Uint8Array(new SharedArrayBuffer(length))

async function move(t, ring: Ring, producers: object[], consumers: object[], count: number): Promise<void> {
  const { handle } = ring
  const seen = producers.map(() => counters(count))
  const faults = Promise.all(consumers.map((end) => heard(start(t, program, 'consume', { handle, seen, ...end }))))
  const sent = producers.map((end, producer) =>
    heard(start(t, program, 'produce', { handle, producer, count, ...end })),
  )
  await Promise.race([Promise.all(sent), faults])
  ring.close()
  for (const found of await faults) t.deepEqual(found, NO_FAULTS)
  for (const times of seen)
    t.is(
      times.findIndex((value) => value !== 1),
      -1,
    )
}

test.serial(
  'four producers and four consumers, singly and in batches, move 2 million checksummed messages',
  async (t) => {
    const ends = [{}, { batch: 50 }, { awaited: true }, { batch: 7, awaited: true }]
    await move(t, new Ring({ bytes: 2 ** 18 }), ends, ends, SOAK ? 12_500_000 : 500_000)
  },
)

for (const [from, to] of [
  [0, 0],
  [20, 0],
  [0, 20],
  [20, 20],
]) {
  test.serial(
    `spsc, ${from || 1} in and ${to || 1} out, through a ring that barely holds the longest message`,
    async (t) => {
      await move(t, new Ring({ bytes: 4096, mode: 'spsc' }), [{ batch: from }], [{ batch: to }], 30_000 * SCALE)
    },
  )
}

const WAYS = (['spsc', 'mpmc'] as const).flatMap((mode) => [0, 20].map((batch) => ({ mode, batch })))

test.serial('a push that races with close() is either refused or delivered', async (t) => {
  for (const { mode, batch } of WAYS) {
    const ring = new Ring({ mode })
    const data = { handle: ring.handle, batch, producer: 0, count: Infinity }
    const pushed = heard(start(t, program, 'produce', data))
    let popped = 0
    const drain = () => {
      for (; ring.popSync();) if (++popped === 20_000) ring.close()
    }
    t.throws(drain, { code: 'CLOSED' })
    t.is(await pushed, popped)
  }
})

/** Runs `step` until V8 stops it at some instruction. A script's timeout stops it just as `terminate` does. */
function interrupt(step: (index: number) => void): void {
  const loop = (): never => {
    for (let index = 0; ; index++) step(index)
  }
  try {
    runInContext('loop()', Object.assign(context, { loop }), { timeout: 1 })
  } catch (error) {
    if (error.code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error
  }
}

for (const { mode, batch } of WAYS) {
  const stalls = mode === 'mpmc'
  const outcome = stalls ? 'can stall the ring, and close() frees what is behind' : 'leaves the ring whole'

  test.serial(`${mode}: a thread stopped inside a ${batch ? 'batch' : 'single'} call ${outcome}`, (t) => {
    const messages = [1, 200, 1400].map((size) => new Uint8Array(size).fill(size))
    const whole = (message) => messages.some((known) => Buffer.compare(known, message) === 0)
    let stalled = 0
    for (let round = 0; round < 200 * SCALE || (stalls && stalled < 10 && round < 5000); round++) {
      const { handle } = new Ring({ bytes: 8192, mode })
      const [victim, ring] = [Ring.from(handle), Ring.from(handle)]
      if (batch) interrupt(() => void (victim.tryPushMany(messages) && victim.tryPopMany()))
      else interrupt((index) => void (victim.tryPush(messages[index % 3]) && victim.tryPop()))
      if (!ring.tryPopMany().every(whole)) return t.fail('a message is torn')
      ring.tryPush(Uint8Array.of(9))
      let next = ring.tryPop()
      ring.close()
      if (!next) stalled++
      next ??= ring.tryPop()
      t.deepEqual(next, Uint8Array.of(9))
      t.throws(() => ring.tryPop(), { code: 'CLOSED' })
    }
    t.is(stalled > 0, stalls)
  })
}

test.serial('workers take turns at the ends of an spsc ring, each terminated under traffic', async (t) => {
  const ring = new Ring({ bytes: 8192, mode: 'spsc' })
  for (let round = 0; round < 10 * SCALE; round++) {
    const worker = start(t, program, 'churn', { handle: ring.handle })
    await heard(worker)
    await worker.terminate()
    for (let left; (left = ring.tryPop());) t.deepEqual(left, new Uint8Array(left.length).fill(left.length))
    t.true(ring.tryPush(new Uint8Array(8192)))
    t.is(ring.tryPop()?.length, 8192)
  }
})

for (const { mode, batch } of WAYS) {
  const open = () => new Ring({ bytes: 1024, mode })
  const way = batch ? `${mode}, batches` : mode
  const push = (ring: Ring, message: Uint8Array) =>
    batch ? ring.tryPushMany([message, message]) : ring.tryPush(message)
  const pop = (ring: Ring) => (batch ? ring.tryPopMany(batch).at(-1) : ring.tryPop())

  test.serial(`${way}: random bytes over the memory give errors`, (t) => {
    const random = new Random(1)
    for (let round = 0; round < 300; round++) {
      const ring = open()
      for (let i = random.int(4); i > 0; i--) ring.tryPush(random.bytes(100))
      new Uint8Array(ring.handle.buffer).set(random.bytes(ring.handle.buffer.byteLength))
      // The bytes may happen to say that the ring is closed.
      t.regex(t.throws<NodeJS.ErrnoException>(() => push(ring, random.bytes(100)))!.code!, /^(PROTOCOL|CLOSED)$/)
      t.throws(() => pop(ring), { code: 'PROTOCOL', message: /overwritten/ })
    }
  })

  test.serial(`${way}: plausible indices written during calls stay in bounds`, async (t) => {
    const ring = open()
    const stop = new Int32Array(new SharedArrayBuffer(4))
    await heard(start(t, program, 'scribble', { handle: ring.handle, stop }))
    const noise = new Random(2).bytes(1024)
    const outcomes = { message: 0, PROTOCOL: 0, CLOSED: 0 }
    const rarest = () => Math.min(...Object.values(outcomes))
    let longest = 0
    for (let i = 0; i < 20_000 * SCALE || rarest() < 100; i++) {
      try {
        const message = i % 2 ? pop(ring) : void push(ring, noise.subarray(i % 1025))
        longest = Math.max(longest, message?.length ?? 0)
        if (message) outcomes.message++
      } catch (error) {
        if (!(error.code in outcomes)) throw error
        outcomes[error.code]++
      }
    }
    Atomics.store(stop, 0, 1)
    t.true(longest <= 1024)
  })
}
