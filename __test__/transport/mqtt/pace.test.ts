import test from 'ava'
import { Pace, SHORT_PIECE, WINDOW_BYTES } from '../../../ts/transport/mqtt/pace.ts'

/** Keeps the budget full for some round trips, over a path that takes `time(bytes)` milliseconds. */
function run(pace: Pace, rounds: number, time: (bytes: number) => number): Pace {
  for (let round = 0; round < rounds; round++) pace.acknowledged(pace.budget, pace.budget, time(pace.budget))
  return pace
}
const opened = (roundTrip: number) => run(new Pace(5000), 7, () => roundTrip)

test('the budget opens fully in seven round trips, however long they are', (t) => {
  t.deepEqual([opened(0.5).budget, opened(3000).budget], [WINDOW_BYTES, WINDOW_BYTES])
})

test('pieces are short only while a window of them covers the round trip', (t) => {
  t.deepEqual([opened(0.5).piece(64), opened(0.5).piece(8)], [SHORT_PIECE, SHORT_PIECE])
  t.true(opened(20).piece(64) > SHORT_PIECE && opened(0.5).piece(2) > SHORT_PIECE)
  t.is(run(opened(0.5), 3, () => 30).piece(64), SHORT_PIECE, 'time in a queue is not distance')
})

test('on a path that turns slow, the budget falls to a few seconds of it', (t) => {
  const pace = run(opened(1), 20, (bytes) => bytes / 8)
  t.true(pace.budget <= 16_384 && pace.piece(64) <= 4096, `${pace.budget} bytes`)
})

test('a budget that is not used does not grow', (t) => {
  const pace = new Pace(5000)
  const { budget } = pace
  for (let count = 0; count < 10_000; count++) pace.acknowledged(100, 100, 1)
  t.is(pace.budget, budget)
})

test('a loss halves what was under way, keeps the pieces long, and wears off', (t) => {
  const pace = opened(1)
  pace.lost(100_000)
  t.deepEqual([pace.budget, pace.piece(64), pace.congested], [50_000, SHORT_PIECE, true])
  t.false(run(pace, 150, () => 1).congested)
})
