import { getEventListeners, once } from 'node:events'
import test from 'ava'
import { NetQueueError } from '../../ts/base/errors.ts'
import { Ring } from '../../ts/threads/index.ts'
import { HEAD, READABLE, TAIL, WRITABLE } from '../../ts/threads/ring-layout.ts'
import { Random } from '../support/random.ts'
import { compile, heard, start } from './workers.ts'

const program = compile('ring')
const MODES = ['spsc', 'mpmc'] as const
const ENGINES = ['ts', 'native', 'auto'] as const
const code = (code: string) => ({ instanceOf: NetQueueError, code })

for (const mode of MODES) {
  for (const bytes of [64, 256, 8192]) {
    test(`${mode}, ${bytes} bytes: every mix of ends acts as one bounded queue while the positions wrap`, (t) => {
      const { handle } = new Ring({ bytes, mode })
      const words = new Int32Array(handle.buffer)
      const ends = ENGINES.map((engine) => new Ring(undefined, handle, engine))
      const random = new Random(bytes)
      const size = (message) => Math.max(64, Math.ceil(message.length / 64) * 64)
      const pairs: [Uint8Array | undefined, Uint8Array | undefined][] = []
      for (const origin of [-1024, 2 ** 31 - 1024]) {
        words[HEAD] = words[TAIL] = origin
        const model: Uint8Array[] = []
        for (let step = 0; step < 3000 || model.length > 0; step++) {
          if (step >= 3000 || random.int(2)) {
            pairs.push([random.pick(ends).tryPop(), model.shift()])
            continue
          }
          const offset = random.int(3)
          const message = random.bytes(offset + (random.int(bytes + 1) >> random.int(8))).subarray(offset)
          const fits = [...model, message].reduce((sum, held) => sum + size(held), 0) <= bytes
          if (random.pick(ends).tryPush(message) !== fits) return t.fail(`step ${step} should be ${fits}`)
          if (fits) model.push(message)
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

  for (const engine of ['ts', 'native'] as const) {
    const open = (bytes: number) => new Ring(undefined, new Ring({ bytes, mode }).handle, engine)

    test(`${mode}, ${engine}: takes messages from empty to the whole ring`, (t) => {
      const ring = open(65536)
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

    test(`${mode}, ${engine}: a closed ring refuses pushes and drains`, async (t) => {
      const ring = open(256)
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
    })
  }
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
  t.throws(() => new Ring(undefined, { ...ring.handle, buffer: unshared } as never, 'native'), { message: /Shared/ })
  t.throws(() => new Ring(undefined, { ...ring.handle, bytes: 2048 }, 'native'), { message: /size/ })
  for (const bytes of ['text', new Uint16Array(1), new ArrayBuffer(1), undefined]) {
    t.throws(() => ring.tryPush(bytes as never), { instanceOf: TypeError, message: /Uint8Array/ })
    await t.throwsAsync(ring.push(bytes as never), { instanceOf: TypeError })
  }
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
  const worker = start(t, program, 'wait', { handle: ring.handle, engine: 'auto', call })
  await heard(worker)
  const words = new Int32Array(ring.handle.buffer)
  while ((Atomics.load(words, call.startsWith('push') ? WRITABLE : READABLE) & 1) === 0) await new Promise(setImmediate)
  return { ring, words, worker, result: heard(worker), exit: once(worker, 'exit') }
}

for (const call of ['pop', 'popSync', 'push', 'pushSync']) {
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

test('without the addon, a message that Rust would push goes through TypeScript', async (t) => {
  const ring = new Ring()
  t.is(await heard(start(t, compile('ring', { addon: false }), 'unaligned', { handle: ring.handle })), 'NO_NATIVE')
  t.deepEqual(ring.tryPop(), new Uint8Array(4000).fill(7))
})
