import test from 'ava'
import { NetQueueError } from '../../ts/base/errors.ts'
import { DeferQueue, Qsbr } from '../../ts/threads/index.ts'
import { Random } from '../support/random.ts'
import { SOAK } from '../support/waiting.ts'

const MARGIN = 256

/** A variable between two margins, in use, and a call of each operation. */
function setUp() {
  const bytes = new Uint8Array(new SharedArrayBuffer(Qsbr.byteLength(4) + 2 * MARGIN))
  const qsbr = new Qsbr({ maxReaders: 4, buffer: bytes.buffer, byteOffset: MARGIN })
  const queue = new DeferQueue({ qsbr, size: 4, trigger: 4, free() {} })
  const [reader, idle] = [qsbr.register(), qsbr.register()]
  reader.online()
  queue.enqueue(1)
  const token = qsbr.start()
  const queueCalls = [() => queue.enqueue(2), () => queue.reclaim(), () => queue.delete()]
  const calls = [
    () => Qsbr.from(qsbr.handle),
    () => qsbr.register(),
    () => qsbr.release(7),
    () => qsbr.start(),
    () => qsbr.check(token),
    () => qsbr.waitSync(token, 0),
    () => qsbr.dump(),
    () => reader.quiescent(),
    () => idle.online(),
    () => reader.synchronizeSync(0),
    () => reader.offline(),
    ...queueCalls,
  ]
  const [variable, entries] = [bytes.subarray(MARGIN, -MARGIN), new Uint8Array(queue.handle.buffer)]
  return { qsbr, bytes, variable, entries, calls, queueCalls }
}

test('random bytes over a whole variable or queue make every operation fail with PROTOCOL', (t) => {
  for (let seed = 0; seed < 100; seed++) {
    const [first, second] = [setUp(), setUp()]
    first.variable.set(new Random(seed).bytes(first.variable.length))
    second.entries.set(new Random(seed).bytes(second.entries.length))
    for (const call of [...first.calls, ...second.queueCalls]) {
      t.throws(call, { code: 'PROTOCOL', message: /wrote to its memory/ }, `seed ${seed}: ${call}`)
    }
  }
})

test('random bytes over any part give only our own errors, and nothing outside is written', (t) => {
  let detected = 0
  for (let seed = 0; seed < (SOAK ? 300_000 : 3000); seed++) {
    const random = new Random(seed)
    const { bytes, variable, entries, calls } = setUp()
    for (let spots = 1 + random.int(3); spots > 0; spots--) {
      const target = random.pick([variable, variable, entries])
      // Every field lies near the start of a line.
      const spot = target
        .subarray(128 * random.int(target.length / 128) + random.int(24))
        .subarray(0, 1 + random.int(16))
      spot.set(random.bytes(spot.length).map((byte) => (seed % 2 ? byte : byte & 1)))
    }
    for (let step = 0; step < 12; step++) {
      try {
        random.pick(calls)()
      } catch (error) {
        // A token that was turned back makes the ones issued earlier look foreign.
        if (!(error instanceof NetQueueError) && !/was not issued/.test(String(error))) t.fail(`seed ${seed}: ${error}`)
        if ((error as NetQueueError).code === 'PROTOCOL') detected++
      }
    }
    if (bytes.subarray(0, MARGIN).some(Boolean) || bytes.subarray(-MARGIN).some(Boolean)) t.fail(`seed ${seed}`)
  }
  t.true(detected > 0)
})

test('damage ends a wait in progress', async (t) => {
  const { qsbr, variable } = setUp()
  const wait = qsbr.synchronize()
  variable.fill(0)
  await t.throwsAsync(wait, { code: 'PROTOCOL' })
})
