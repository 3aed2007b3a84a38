import { getEventListeners, once } from 'node:events'
import test from 'ava'
import { NetQueueError } from '../../ts/base/errors.ts'
import { Ring } from '../../ts/threads/index.ts'
import { HEAD, READABLE, TAIL, WRITABLE } from '../../ts/threads/ring-layout.ts'
import { Random } from '../support/random.ts'
import { compile, heard, start } from './workers.ts'

const program = compile('ring')
const MODES = ['spsc', 'mpmc'] as const
const code = (code: string) => ({ instanceOf: NetQueueError, code })

for (const mode of MODES) {
  for (const bytes of [64, 256, 8192, 131072]) {
    test(`${mode}, ${bytes} bytes: every mix of single and batch calls acts as one bounded queue while the positions wrap`, (t) => {
      const { handle } = new Ring({ bytes, mode })
      const words = new Int32Array(handle.buffer)
      const ends = [Ring.from(handle), Ring.from(handle)]
      const random = new Random(bytes)
      const noise = random.bytes(4 * bytes)
      const size = (message) => Math.max(64, Math.ceil(message.length / 64) * 64)
      const pairs: [Uint8Array | undefined, Uint8Array | undefined][] = []
      for (const origin of [-1024, 2 ** 31 - 1024]) {
        words[HEAD] = words[TAIL] = origin
        const model: Uint8Array[] = []
        for (let step = 0; step < 2500 || model.length > 0; step++) {
          const [end, batch] = [random.pick(ends), random.int(3) === 0 ? 1 + random.int(12) : 0]
          if (step >= 2500 || random.int(2)) {
            const popped = batch ? end.tryPopMany(batch) : [end.tryPop()]
            for (let index = 0; index < (batch || 1); index++) pairs.push([popped[index], model.shift()])
            continue
          }
          const messages = Array.from({ length: batch || 1 }, () => {
            const offset = random.int(3 * bytes)
            return noise.subarray(offset, offset + (random.int(bytes + 1) >> random.int(12)))
          })
          let room = model.reduce((left, held) => left - size(held), bytes)
          const fitting = messages.filter((message) => (room -= size(message)) >= 0)
          const pushed = batch ? end.tryPushMany(messages) : Number(end.tryPush(messages[0]))
          if (pushed !== fitting.length) return t.fail(`step ${step} pushed ${pushed}, not ${fitting.length}`)
          model.push(...fitting)
        }
        t.true(((words[HEAD] - origin) | 0) > 1024)
      }
      // Compared only now: what was popped must not have changed since.
      t.is(
        pairs.findIndex(([got, wanted]) => (got && wanted ? Buffer.compare(got, wanted) !== 0 : got !== wanted)),
        -1,
      )
    })
  }

  test(`${mode}: takes messages from empty to the whole ring`, (t) => {
    const ring = new Ring({ bytes: 65536, mode })
    const detached = new Uint8Array(8)
    structuredClone(detached, { transfer: [detached.buffer] })
    for (const message of [new Uint8Array(0), detached]) {
      t.true(ring.tryPush(message))
      t.deepEqual(ring.tryPop(), new Uint8Array(0))
    }
    const whole = new Random(1).bytes(65536)
    t.true(ring.tryPush(whole))
    t.false(ring.tryPush(new Uint8Array(0)))
    t.is(Buffer.compare(ring.tryPop()!, whole), 0)
    t.throws(() => ring.tryPush(new Uint8Array(65537)), { ...code('TOO_LARGE'), message: /65537.*65536/ })
  })

  test(`${mode}: a closed ring refuses pushes and drains`, async (t) => {
    const ring = new Ring({ bytes: 256, mode })
    ring.tryPush(Uint8Array.of(1))
    Ring.from(structuredClone(ring.handle)).close()
    ring.close()
    t.throws(() => ring.tryPush(Uint8Array.of(2)), code('CLOSED'))
    t.throws(() => ring.pushSync(Uint8Array.of(2)), code('CLOSED'))
    await t.throwsAsync(ring.push(Uint8Array.of(2)), code('CLOSED'))
    t.deepEqual(await ring.pop(), Uint8Array.of(1))
    t.throws(() => ring.tryPop(), code('CLOSED'))
    t.throws(() => ring.popSync(), code('CLOSED'))
    await t.throwsAsync(ring.pop(), code('CLOSED'))
    for (const call of ['tryPushMany', 'pushMany', 'pushManySync']) {
      await t.throwsAsync(async () => ring[call]([Uint8Array.of(2)]), code('CLOSED'))
    }
    for (const call of ['tryPopMany', 'popMany', 'popManySync'])
      await t.throwsAsync(async () => ring[call](), code('CLOSED'))
  })

  test(`${mode}: a batch of many short messages wraps around, with empty and detached ones in it`, (t) => {
    const ring = new Ring({ bytes: 2 ** 18, mode })
    const random = new Random(4)
    const messages = Array.from({ length: 2000 }, () => random.bytes(random.int(100)))
    structuredClone(messages[7], { transfer: [messages[7].buffer as ArrayBuffer] })
    const text = (all) => all.map((message) => (message.length ? message.join() : '')).join('|')
    for (let round = 0; round < 4; round++) {
      t.is(ring.tryPushMany(messages), 2000)
      t.true(text(ring.tryPopMany()) === text(messages))
    }
  })
}

test('bad arguments are named', async (t) => {
  t.throws(() => new Ring(null as never), { instanceOf: TypeError, message: /options/ })
  t.throws(() => new Ring({ size: 1 } as never), { instanceOf: TypeError, message: /unknown option size/ })
  t.throws(() => new Ring({ mode: 'mpsc' as never }), { instanceOf: TypeError, message: /mode.*mpsc/ })
  t.throws(() => new Ring({ bytes: '64' as never }), { instanceOf: TypeError, message: /bytes/ })
  for (const bytes of [63, 64.5, NaN, 2 ** 30 + 1]) {
    t.throws(() => new Ring({ bytes }), { instanceOf: RangeError, message: /bytes/ })
  }
  const ring = new Ring({ bytes: 1000 })
  t.like(ring.handle, { bytes: 1024, mode: 'mpmc' })
  const unshared = new ArrayBuffer(ring.handle.buffer.byteLength)
  const changes = [{ kind: 'x' }, { bytes: 512 }, { bytes: 1000 }, { mode: 'x' }, { buffer: unshared }]
  for (const handle of [undefined, null, ring, ...changes.map((change) => ({ ...ring.handle, ...change }))]) {
    t.throws(() => Ring.from(handle as never), { instanceOf: TypeError, message: /handle/ })
  }
  for (const bytes of ['text', new Uint16Array(1), new ArrayBuffer(1), undefined]) {
    t.throws(() => ring.tryPush(bytes as never), { instanceOf: TypeError, message: /Uint8Array/ })
    await t.throwsAsync(ring.push(bytes as never), { instanceOf: TypeError })
    t.throws(() => ring.tryPushMany(bytes as never), { instanceOf: TypeError, message: /array/ })
    await t.throwsAsync(ring.pushMany([Uint8Array.of(1), bytes as never]), { instanceOf: TypeError })
  }
  t.throws(() => ring.tryPushMany([Uint8Array.of(1), new Uint8Array(1025)]), code('TOO_LARGE'))
  for (const max of [0, -1, 1.5, NaN]) t.throws(() => ring.tryPopMany(max), { instanceOf: RangeError, message: /max/ })
  t.throws(() => ring.popSync(-1), { instanceOf: RangeError, message: /timeout/ })
  t.throws(() => ring.popSync(NaN), { instanceOf: RangeError })
  t.throws(() => ring.pushSync(new Uint8Array(1), '1' as never), { instanceOf: TypeError })
  t.is(ring.tryPop(), undefined)
})

test('blocking calls give up after their timeout', (t) => {
  const ring = new Ring({ bytes: 64 })
  const began = performance.now()
  t.is(ring.popSync(0), undefined)
  t.is(ring.popSync(20), undefined)
  t.true(ring.pushSync(Uint8Array.of(1), 0))
  t.false(ring.pushSync(Uint8Array.of(2), 20))
  t.true(performance.now() - began >= 40)
})

test('overlapping awaited calls keep their order, even when a later push would fit first', async (t) => {
  const ring = new Ring({ bytes: 128 })
  const messages = Array.from({ length: 50 }, (_, i) => new Uint8Array(i % 2 ? 128 : 1).fill(i))
  const pushes = messages.map((message) => ring.push(message))
  t.deepEqual(await Promise.all(messages.map(() => ring.pop())), messages)
  await Promise.all(pushes)
})

test('an aborted call moves nothing and lets the next one go', async (t) => {
  const ring = new Ring({ bytes: 128 })
  const reason = new Error('stop')
  const [first, second, unused] = [new AbortController(), new AbortController(), new AbortController()]
  const pops = [ring.pop(first), ring.pop(unused)]
  first.abort(reason)
  ring.tryPush(Uint8Array.of(1))
  await t.throwsAsync(pops[0], { is: reason })
  t.deepEqual(await pops[1], Uint8Array.of(1))
  t.deepEqual(getEventListeners(unused.signal, 'abort'), [])

  ring.tryPush(Uint8Array.of(2))
  await t.throwsAsync(ring.pop(first), { is: reason })
  await t.throwsAsync(ring.push(Uint8Array.of(0), first), { is: reason })
  const pushes = [ring.push(new Uint8Array(128), second), ring.push(Uint8Array.of(3))]
  second.abort(reason)
  await t.throwsAsync(pushes[0], { is: reason })
  await pushes[1]
  t.deepEqual([ring.tryPop(), ring.tryPop(), ring.tryPop()], [Uint8Array.of(2), Uint8Array.of(3), undefined])
})

test('a loop of awaited calls that never wait lets timers run', async (t) => {
  const ring = new Ring()
  for (const awaited of ['push', 'pop']) {
    const timer = { fired: false }
    setTimeout(() => (timer.fired = true), 1)
    for (const deadline = Date.now() + 10_000; !timer.fired && Date.now() < deadline;) {
      if (awaited === 'push') await ring.push(Uint8Array.of(1)).then(() => ring.tryPop())
      else if (ring.tryPush(Uint8Array.of(1))) await ring.pop()
    }
    t.true(timer.fired)
  }
})

/** A worker asleep in `call`, on a ring that is full for a push and empty for a pop. */
async function sleeper(t, call: string) {
  const ring = new Ring({ bytes: 64 })
  if (call.startsWith('push')) ring.tryPush(Uint8Array.of(1))
  const worker = start(t, program, 'wait', { handle: ring.handle, call })
  await heard(worker)
  const words = new Int32Array(ring.handle.buffer)
  while ((Atomics.load(words, call.startsWith('push') ? WRITABLE : READABLE) & 1) === 0) await new Promise(setImmediate)
  return { ring, words, worker, result: heard(worker), exit: once(worker, 'exit') }
}

for (const call of ['pop', 'popSync', 'push', 'pushSync', 'popMany', 'popManySync', 'pushMany', 'pushManySync']) {
  test(`${call} keeps its thread alive until close() ends it`, async (t) => {
    const { ring, result, exit } = await sleeper(t, call)
    ring.close()
    t.is(await result, 'CLOSED')
    t.deepEqual(await exit, [0])
  })
}

for (const call of ['pop', 'popSync']) {
  test(`${call} sleeps, and finds a message whose producer died before waking it`, async (t) => {
    const { ring, words, result } = await sleeper(t, call)
    // Only a thread that is asleep on the word is counted.
    while (Atomics.notify(words, READABLE) === 0) await new Promise(setImmediate)
    // Without this bit a push wakes nobody.
    Atomics.and(words, READABLE, ~1)
    ring.tryPush(Uint8Array.of(5))
    t.deepEqual(await result, [5])
  })
}

test('a batch longer than the ring goes in piece by piece, ahead of later pushes', async (t) => {
  const ring = new Ring({ bytes: 256 })
  const messages = Array.from({ length: 50 }, (_, i) => Uint8Array.of(i))
  const batch = messages.slice(0, 49)
  const pushes = Promise.all([ring.pushMany(batch), ring.push(messages[49])])
  batch.length = 0
  const popped: Uint8Array[] = []
  while (popped.length < 50) popped.push(...(await ring.popMany(3)))
  t.deepEqual(popped, messages)
  t.deepEqual(await pushes, [49, undefined])
  t.deepEqual([await ring.pushMany([]), ring.tryPopMany(), ring.popManySync(1, 1)], [0, [], []])
})

test('a batch that is cut short says how many went in', async (t) => {
  const ring = new Ring({ bytes: 128 })
  const messages = [1, 2, 3].map((byte) => Uint8Array.of(byte))
  t.is(ring.pushManySync(messages, 1), 2)
  for (const how of ['abort', 'close']) {
    t.deepEqual(ring.tryPopMany(), messages.slice(0, 2))
    const controller = new AbortController()
    const pushing = t.throwsAsync(ring.pushMany(messages, controller))
    const words = new Int32Array(ring.handle.buffer)
    while (words[TAIL] === words[HEAD]) await new Promise(setImmediate)
    if (how === 'abort') controller.abort()
    else ring.close()
    t.like(await pushing, { pushed: 2, ...(how === 'abort' ? { name: 'AbortError' } : { code: 'CLOSED' }) })
  }
})

test('a message that is detached while it waits for room is an error, not an empty message', async (t) => {
  const ring = new Ring({ bytes: 64 })
  const message = Uint8Array.of(2)
  ring.tryPush(Uint8Array.of(1))
  const pushes = [ring.push(message), ring.pushMany([message])].map((push) =>
    t.throwsAsync(push, { message: /detached/ }),
  )
  structuredClone(message, { transfer: [message.buffer] })
  ring.tryPop()
  await Promise.all(pushes)
  t.is(ring.tryPop(), undefined)
})

test("a popped message's buffer holds nothing of another ring", (t) => {
  const [first, second] = [new Ring(), new Ring()]
  for (const size of [1, 60, 300, 5000, 40_000]) {
    first.tryPushMany([0, 1, 2].map(() => new Uint8Array(size + 3).fill(0xaa)))
    first.tryPop()
    first.tryPopMany()
    second.tryPushMany([0, 1, 2].map(() => new Uint8Array(size).fill(1)))
    for (const { buffer } of [second.tryPop()!, ...second.tryPopMany()]) t.false(new Uint8Array(buffer).includes(0xaa))
  }
})
