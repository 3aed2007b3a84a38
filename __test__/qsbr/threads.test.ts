import { setImmediate } from 'node:timers/promises'
import test from 'ava'
import type { ExecutionContext } from 'ava'
import { DeferQueue, Qsbr } from '../../ts/threads/index.ts'
import { SOAK } from '../support/waiting.ts'
import { CURRENT, POISON, POISONED, READS, STOP } from './roles.ts'
import { sharedWords, spawn } from './workers.ts'

/** Replaces the current slot under 200 readers, poisons each old one, and returns how often a reader saw poison. */
async function poisonedReads(t: ExecutionContext, grace: 'wait' | 'waitSync' | 'queue' | 'none') {
  const [threads, rounds] = [SOAK ? 200 : 4, 300]
  const qsbr = new Qsbr({ maxReaders: 200 })
  const [control, slots, spare] = [sharedWords(4), sharedWords(8), [1, 2, 3, 4, 5, 6, 7]]
  const free = (slot: number) => {
    Atomics.store(slots, slot, POISON)
    spare.push(slot)
  }
  const queue = new DeferQueue({ qsbr, free, size: 8, trigger: 0 })
  const data = { qsbr: qsbr.handle, readers: 200 / threads, dwell: SOAK ? 20 : 0.05, control, slots }
  const workers = Array.from({ length: threads }, () => spawn(t, 'read', data))
  await Promise.all(workers.map(({ ready }) => ready))
  t.is(qsbr.dump().match(/^reader/gm)?.length, 200)

  Atomics.store(control, READS, 0)
  const enough = (round: number) => round >= rounds && Atomics.load(control, READS) >= rounds
  for (let round = 0; !enough(round); round++) {
    while (spare.length === 0) await qsbr.synchronize().then(() => queue.reclaim())
    const fresh = spare.shift()!
    Atomics.store(slots, fresh, round)
    const old = Atomics.exchange(control, CURRENT, fresh)
    if (grace === 'wait') await qsbr.synchronize()
    if (grace === 'waitSync') qsbr.synchronizeSync()
    if (grace === 'queue') queue.enqueue(old)
    else free(old)
    await setImmediate()
  }
  Atomics.store(control, STOP, 1)
  await Promise.all(workers.map(({ result }) => result))
  return control[POISONED]
}

for (const grace of ['wait', 'waitSync', 'queue'] as const) {
  test.serial(`none of 200 readers sees poison (${grace})`, async (t) => t.is(await poisonedReads(t, grace), 0))
}

test.serial('without the grace period, they do', async (t) => t.true((await poisonedReads(t, 'none')) > 0))

for (const leave of ['quiescent', 'offline', 'unregister'] as const) {
  test.serial(`a stalled worker blocks a wait and a deletion until its ${leave}()`, async (t) => {
    const [qsbr, gate] = [new Qsbr(), sharedWords(1)]
    const queue = new DeferQueue({ qsbr, size: 1, free() {} })
    await spawn(t, 'stall', { qsbr: qsbr.handle, gate, leave }).ready
    queue.enqueue(1)
    const wait = qsbr.synchronize()
    t.throws(() => queue.enqueue(2), { code: 'QUEUE_FULL' })
    t.deepEqual([qsbr.check(2n), qsbr.waitSync(2n, 5), queue.delete()], [false, false, false])
    Atomics.store(gate, 0, 1)
    Atomics.notify(gate, 0)
    await wait
    t.true(queue.delete())
  })
}

test.serial('readers that synchronize at once do not deadlock', async (t) => {
  const { handle } = new Qsbr()
  const workers = [true, true, false, false].map((blocking) =>
    spawn(t, 'synchronize', { qsbr: handle, rounds: 300, blocking }),
  )
  t.deepEqual(await Promise.all(workers.map(({ result }) => result)), [300, 300, 300, 300])
})

test.serial('four writers share a queue, and each entry is freed once and in order', async (t) => {
  for (const [size, count] of [
    [1, 200],
    [256, SOAK ? 500_000 : 10_000],
  ]) {
    const last: number[] = []
    const queue = new DeferQueue({ qsbr: new Qsbr(), size, batch: 4, free: (entry) => last.push(entry) })
    const workers = [0, 1, 2, 3].map((n) => spawn(t, 'retire', { queue: queue.handle, first: n * count, count }))
    const lists = await Promise.all(workers.map(({ result }) => result))
    t.true(queue.delete())
    const freed = Uint32Array.from([...lists, last].flat()).sort()
    t.true(freed.length === 4 * count && freed.every((entry, index) => entry === index))
    for (const list of lists) {
      const newest = [-1, -1, -1, -1]
      t.true(list.every((entry) => newest[Math.floor(entry / count)] < (newest[Math.floor(entry / count)] = entry)))
    }
  }
})

test.serial("a dead worker blocks grace periods until it is released, which frees nobody else's slot", async (t) => {
  const qsbr = new Qsbr({ maxReaders: 2 })
  const own = qsbr.register()
  const { worker, threadId, ready } = spawn(t, 'stall', { qsbr: qsbr.handle, gate: sharedWords(1), leave: 'offline' })
  await ready
  const wait = qsbr.synchronize()
  await worker.terminate()
  t.false(qsbr.check(2n))
  t.throws(() => qsbr.release(worker.threadId), { message: /before it exits/ })
  t.deepEqual([qsbr.release(threadId), qsbr.release(threadId)], [1, 0])
  await wait
  t.is(qsbr.register().slot, 1)
  t.notThrows(() => own.online())
})

test.serial('a worker terminated in mid-operation loses at most the entry that it was freeing', async (t) => {
  const qsbr = new Qsbr({ maxReaders: 1 })
  for (let round = 0; round < (SOAK ? 1000 : 25); round++) {
    const [frees, progress] = [sharedWords(2 ** 20), sharedWords(1)]
    const queue = new DeferQueue({ qsbr, size: 8, batch: 2, free: (entry) => Atomics.add(frees, entry, 1) })
    const { worker, threadId, ready } = spawn(t, 'churn', { queue: queue.handle, frees, progress })
    await ready
    await worker.terminate()
    qsbr.release(threadId)
    t.notRegex(qsbr.dump(), /reader/)
    const next = progress[0] + 1
    queue.enqueue(next)
    t.true(queue.delete())
    const counts = [...frees.subarray(0, progress[0])]
    t.true(counts.every((count) => count <= 1) && counts.filter((count) => count === 0).length <= 1)
    t.true(frees[progress[0]] <= 1 && frees[next] === 1)
  }
})
