import { getEventListeners } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import test from 'ava'
import { Qsbr } from '../../ts/threads/index.ts'

function online(qsbr: Qsbr) {
  const reader = qsbr.register()
  reader.online()
  return reader
}

test('check is false while any one of 200 readers lags', (t) => {
  const qsbr = new Qsbr({ maxReaders: 200 })
  const readers = Array.from({ length: 200 }, () => online(qsbr))
  for (const last of readers) {
    const token = qsbr.start()
    for (const reader of readers) if (reader !== last) reader.quiescent()
    t.false(qsbr.check(token))
    last.quiescent()
    t.true(qsbr.check(token))
  }
  t.throws(() => qsbr.register(), { code: 'QUEUE_FULL', message: /200 reader slots.*maxReaders/ })
})

test('offline, unregistered and late readers never block a check', (t) => {
  const qsbr = new Qsbr()
  const [sleeper, leaver] = [online(qsbr), online(qsbr)]
  qsbr.register().quiescent()
  const token = qsbr.start()
  online(qsbr)
  sleeper.offline()
  t.false(qsbr.check(token))
  leaver.unregister()
  t.true(qsbr.check(token))
})

test('open periods end in order, and the lowest counter is cached', (t) => {
  const qsbr = new Qsbr()
  const reader = online(qsbr)
  const tokens = [qsbr.start(), qsbr.start()]
  reader.quiescent()
  tokens.push(qsbr.start())
  t.deepEqual(tokens, [2n, 3n, 4n])
  t.true(qsbr.check(2n))
  t.regex(qsbr.dump(), /^token 4, reached 3,/)
  t.deepEqual([qsbr.check(3n), qsbr.check(4n)], [true, false])
})

test('a scan of no readers vouches for no later period', (t) => {
  const qsbr = new Qsbr()
  t.true(qsbr.synchronizeSync())
  online(qsbr)
  t.false(qsbr.check(qsbr.start()))
})

test('a reader notices a change in either half of the token', (t) => {
  const qsbr = new Qsbr()
  const reader = online(qsbr)
  for (const jump of [2n ** 32n, 2n ** 32n - 2n, 1n, 2n ** 60n]) {
    Atomics.add(new BigUint64Array(qsbr.handle.buffer), 1, jump - 1n)
    const token = qsbr.start()
    t.false(qsbr.check(token))
    reader.quiescent()
    t.true(qsbr.check(token))
  }
})

test('register and unregister are idempotent, and an old reader cannot disturb its successor', (t) => {
  const qsbr = new Qsbr({ maxReaders: 70 })
  const old = qsbr.register(69)
  old.online()
  t.is(qsbr.register(69), old)
  t.false(qsbr.check(qsbr.start()))
  t.throws(() => Qsbr.from(qsbr.handle).register(69), { instanceOf: RangeError, message: /slot 69 has another/ })
  old[Symbol.dispose]()
  qsbr.register(69).online()
  old.unregister()
  for (const call of ['online', 'offline', 'quiescent', 'lock', 'synchronizeSync'] as const) {
    t.throws(() => old[call](), { code: 'CLOSED' })
  }
  t.false(qsbr.check(qsbr.start()))
  t.deepEqual([qsbr.register().slot, qsbr.register().slot], [0, 1])
})

test('acting inside a section is reported, and changes nothing', async (t) => {
  const qsbr = new Qsbr()
  const reader = qsbr.register()
  t.throws(() => reader.lock(), { instanceOf: TypeError, message: /while offline/ })
  reader.online()
  reader.lock()
  reader.lock()
  reader.unlock()
  for (const call of ['quiescent', 'online', 'offline', 'unregister', 'synchronizeSync'] as const) {
    t.throws(() => reader[call](), { instanceOf: TypeError, message: /while locked/ })
  }
  await t.throwsAsync(reader.synchronize(), { message: /while locked/ })
  qsbr.register(5)
  t.is(
    qsbr.dump(),
    'token 1, reached 1, 64 slots\nreader 0 on thread 0: online at 1, lock depth 1\nreader 5 on thread 0: offline',
  )
  reader.unlock()
  t.throws(() => reader.unlock(), { message: /not locked/ })
  t.notThrows(() => reader.quiescent())
})

test('an awaited wait lets the thread go on, and ends at the report', async (t) => {
  const qsbr = new Qsbr()
  const reader = online(qsbr)
  const waits = Promise.all([qsbr.wait(qsbr.start()), qsbr.synchronize()])
  t.is(await Promise.race([waits, setImmediate('waiting')]), 'waiting')
  reader.quiescent()
  await waits
})

test("an aborted wait rejects with the signal's reason and leaves no listener", async (t) => {
  const qsbr = new Qsbr()
  const [reader] = [online(qsbr), online(qsbr)]
  const reason = new Error('enough')
  await t.throwsAsync(qsbr.wait(1n, { signal: AbortSignal.abort(reason) }), { is: reason })
  for (const party of [qsbr, reader]) {
    const signal = AbortSignal.timeout(20)
    t.is(await party.synchronize({ signal }).catch((error) => error), signal.reason)
    t.deepEqual(getEventListeners(signal, 'abort'), [])
  }
})

test('a blocking wait times out, and refuses to wait for ever for its own thread', (t) => {
  const qsbr = new Qsbr()
  const reader = online(qsbr)
  const began = performance.now()
  t.false(qsbr.synchronizeSync(10))
  t.true(performance.now() - began >= 10)
  t.throws(() => qsbr.synchronizeSync(), { instanceOf: TypeError, message: /its own reader 0/ })
  t.true(reader.synchronizeSync())
})

test('a synchronizing reader does not report while other code holds its lock', async (t) => {
  const qsbr = new Qsbr()
  const [reader, other] = [online(qsbr), online(qsbr)]
  const own = reader.synchronize()
  reader.lock()
  const token = qsbr.start()
  other.offline()
  await own
  t.false(qsbr.check(token))
})

test("a variable lives in the caller's memory and touches nothing around it", (t) => {
  const length = Qsbr.byteLength(33)
  const bytes = new Uint8Array(new SharedArrayBuffer(8 + length + 8)).fill(0xaa)
  const qsbr = new Qsbr({ maxReaders: 33, buffer: bytes.buffer, byteOffset: 8 })
  const reader = Qsbr.from(structuredClone(qsbr.handle)).register(32)
  reader.online()
  t.false(qsbr.check(qsbr.start()))
  reader.unregister()
  t.true(qsbr.synchronizeSync())
  t.deepEqual([...bytes.subarray(0, 8), ...bytes.subarray(-8)], Array(16).fill(0xaa))
})

test('bad arguments are named', async (t) => {
  const qsbr = new Qsbr({ maxReaders: 2 })
  const buffer = new SharedArrayBuffer(Qsbr.byteLength(64) + 8)
  const cases: [() => unknown, ErrorConstructor, RegExp][] = [
    [() => new Qsbr(null as never), TypeError, /options/],
    [() => new Qsbr({ readers: 2 } as never), TypeError, /unknown option readers/],
    [() => new Qsbr({ maxReaders: 0 }), RangeError, /maxReaders/],
    [() => new Qsbr({ maxReaders: 65537 }), RangeError, /maxReaders/],
    [() => new Qsbr({ maxReaders: '2' as never }), TypeError, /maxReaders/],
    [() => new Qsbr({ buffer: new ArrayBuffer(1e5) as never }), TypeError, /buffer/],
    [() => new Qsbr({ buffer, maxReaders: 65 }), RangeError, /buffer has/],
    [() => new Qsbr({ buffer, byteOffset: 4 }), RangeError, /byteOffset/],
    [() => new Qsbr({ buffer, byteOffset: 16 }), RangeError, /byteOffset/],
    [() => Qsbr.from(undefined as never), TypeError, /handle/],
    [() => Qsbr.from(qsbr as never), TypeError, /handle/],
    [() => Qsbr.from({ kind: qsbr.handle.kind } as never), TypeError, /handle/],
    [() => qsbr.register(2), RangeError, /slot/],
    [() => qsbr.register(0.5), RangeError, /slot/],
    [() => qsbr.check(1 as never), TypeError, /token/],
    [() => qsbr.check(0n), RangeError, /token/],
    [() => qsbr.waitSync(99n), RangeError, /token 99 was not issued/],
    [() => qsbr.waitSync(1n, NaN), RangeError, /timeout/],
    [() => qsbr.release(-1), RangeError, /before it exits/],
  ]
  for (const [call, instanceOf, message] of cases) t.throws(call, { instanceOf, message })
  await t.throwsAsync(qsbr.wait(1n, { signal: true as never }), { instanceOf: TypeError, message: /signal/ })
  await t.throwsAsync(qsbr.synchronize({ timeout: 1 } as never), { message: /unknown option timeout/ })
})
