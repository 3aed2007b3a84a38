import test from 'ava'
import { DeferQueue, Qsbr } from '../../ts/threads/index.ts'
import type { DeferQueueOptions } from '../../ts/threads/index.ts'
import { Random } from '../support/random.ts'

function setUp(options: Partial<DeferQueueOptions>) {
  const qsbr = new Qsbr({ maxReaders: 1 })
  const freed: number[] = []
  const queue = new DeferQueue({ qsbr, free: (entry) => freed.push(entry), ...options })
  return { queue, freed, reader: qsbr.register() }
}

for (const singleThread of [false, true]) {
  const kind = singleThread ? 'single-thread' : 'shared'

  test(`${kind}: a stalled reader fills the queue and blocks its deletion until it reports`, (t) => {
    const { queue, freed, reader } = setUp({ size: 3, singleThread })
    reader.online()
    for (const entry of [0, 2 ** 32 - 1, 7]) queue.enqueue(entry)
    t.throws(() => queue.enqueue(8), { code: 'QUEUE_FULL', message: /all 3 entries/ })
    t.false(queue.delete())
    t.deepEqual(queue.reclaim(), { freed: 0, pending: 3, available: 0 })
    reader.quiescent()
    t.deepEqual(queue.reclaim(1), { freed: 1, pending: 2, available: 1 })
    t.deepEqual([queue.delete(), queue.delete()], [true, true])
    t.deepEqual(freed, [0, 2 ** 32 - 1, 7])
    t.throws(() => queue.enqueue(8), { code: 'CLOSED' })
    t.deepEqual(queue.reclaim(), { freed: 0, pending: 0, available: 0 })
  })

  test(`${kind}: random calls agree with a plain model of trigger, batch and order`, (t) => {
    for (let seed = 0; seed < 100; seed++) {
      const random = new Random(seed)
      const [size, trigger, batch] = [1 + random.int(8), random.int(10), 1 + random.int(4)]
      const { queue, freed, reader } = setUp({ size, trigger, batch, singleThread })
      const queued: number[] = []
      let [safe, gone] = [0, 0]
      const reclaim = (max: number) => (gone = Math.min(safe, gone + max))
      reader.online()
      for (let step = 0; step < 200; step++) {
        const action = random.int(6)
        if (action === 0) {
          reader.quiescent()
          safe = queued.length
        } else if (action === 1) {
          const max = random.int(4)
          queue.reclaim(max)
          reclaim(max)
        } else {
          if (queued.length - gone > Math.min(trigger, size - 1)) reclaim(batch)
          if (queued.length - gone === size) t.throws(() => queue.enqueue(step), { code: 'QUEUE_FULL' })
          else queue.enqueue(queued[queued.push(step) - 1])
        }
        const { pending } = queue.reclaim(0)
        if (pending !== queued.length - gone) t.fail(`seed ${seed}, step ${step}: ${pending} pending`)
      }
      t.deepEqual(freed, queued.slice(0, gone), `seed ${seed}`)
    }
  })

  test(`${kind}: a callback may throw or use the queue`, (t) => {
    const seen: number[] = []
    const free = (entry: number) => {
      seen.push(entry)
      if (entry === 1) throw new RangeError('mine')
      if (entry === 2) queue.enqueue(4)
    }
    const { queue } = setUp({ size: 2, trigger: 2, free, singleThread })
    queue.enqueue(1)
    queue.enqueue(2)
    t.throws(() => queue.enqueue(3), { message: 'mine' })
    t.true(queue.delete())
    t.deepEqual(seen, [1, 2, 4])
  })
}

test('views of one queue share its entries and its deletion, and each has its own callback', (t) => {
  const { queue, freed } = setUp({})
  const theirs: number[] = []
  const other = DeferQueue.from(structuredClone(queue.handle), { free: (entry) => theirs.push(entry) })
  queue.enqueue(5)
  t.true(other.delete())
  t.deepEqual([freed, theirs], [[], [5]])
  t.throws(() => queue.enqueue(6), { code: 'CLOSED' })
})

test('bad arguments are named', (t) => {
  const bad = { qsbr: {}, free: 1, size: 0, trigger: -1, batch: 0, singleThread: 'yes', colour: 1 }
  for (const [name, value] of Object.entries(bad)) t.throws(() => setUp({ [name]: value }), { message: RegExp(name) })
  const { queue } = setUp({})
  for (const entry of [-1, 2 ** 32, 0.5, '1']) t.throws(() => queue.enqueue(entry as never), { message: /entry/ })
  t.throws(() => queue.reclaim(-1), { instanceOf: RangeError, message: /max/ })
  t.throws(() => setUp({ singleThread: true }).queue.handle, { instanceOf: TypeError, message: /singleThread/ })
  t.throws(() => DeferQueue.from(queue.handle, {} as never), { instanceOf: TypeError, message: /free/ })
  for (const handle of [null, queue.handle.qsbr, { ...queue.handle, size: 9 }]) {
    t.throws(() => DeferQueue.from(handle as never, { free() {} }), { instanceOf: TypeError, message: /handle/ })
  }
})
