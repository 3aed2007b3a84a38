import { availableParallelism } from 'node:os'
import test from 'ava'
import { BusyPoll, busyPoll as shared } from '../../ts/transport/busy-poll.ts'
import { pair, tcpRig } from '../conformance/rig.ts'
import { range } from '../support/waiting.ts'

const BUDGET = 0.1

/** Plays 10 000 waits of `delay`, in which a turn of the event loop takes `turn`. Returns how long each was polled. */
function polls(
  delays: number | ((index: number) => number),
  { turn = 0.002, read = 100, written = 100 } = {},
): number[] {
  let now = 0
  const looks = []
  const busyPoll = new BusyPoll(
    () => now,
    (look) => looks.push(look),
  )
  return range(10_000).map((index) => {
    const delay = typeof delays === 'number' ? delays : delays(index)
    const start = now
    busyPoll.moved(written)
    busyPoll.expect(BUDGET)
    for (; looks.length > 0 && (now += turn) < start + delay;) looks.shift()()
    const polled = now - start
    now = Math.max(now, start + delay)
    busyPoll.arrived(read)
    for (const look of looks.splice(0)) look()
    return polled
  })
}

const share = (times: number[]) => times.filter((time) => time > 0).length / times.length

test('it polls for quick replies', (t) => {
  t.true(share(polls(0.02)) > 0.99)
})

test('it never polls for slow replies, nor in a stream', (t) => {
  t.deepEqual([polls(5), polls(0.02, { read: 100_000 }), polls(0.02, { written: 100_000 })].map(share), [0, 0, 0])
})

test('it rarely polls for replies just out of reach, and never for longer than its budget', (t) => {
  const times = polls(0.3)
  t.true(share(times) > 0 && share(times) < 0.03)
  t.true(Math.max(...times) < BUDGET + 0.005)
})

test('it rarely polls on a crowded core', (t) => {
  t.true(share(polls(0.02, { turn: 3 })) < 0.03)
})

test('it keeps polling when one reply in twenty is just late, but not when one in twenty waits out a time slice', (t) => {
  const late = (delay: number) => share(polls((index) => (index % 20 === 0 ? delay : 0.02)))
  t.true(late(0.15) > 0.9)
  t.true(late(3) < 0.05)
})

test('it polls again after a slow start', (t) => {
  t.true(share(polls((index) => (index < 2000 || index % 40 === 0 ? 0.2 : 0.02)).slice(4000)) > 0.9)
})

test('a poll ends even if the clock stands still', (t) => {
  let turns = 0
  const busyPoll = new BusyPoll(
    () => 0,
    (look) => ++turns < 1000 && look(),
  )
  busyPoll.expect(BUDGET)
  busyPoll.arrived(1)
  busyPoll.expect(BUDGET)
  t.is(turns, 256)
})

test('a communicator asks for polls, unless its spin is 0 or it must let the process exit', async (t) => {
  if (!shared) return t.is(availableParallelism(), 1)
  const budgets = new Set()
  shared.expect = (budget) => void budgets.add(budget)
  const asked = async (spin: number, call: 'ref' | 'unref') => {
    const { server, client } = await pair(t, tcpRig('ts'), { connection: { spin } })
    for (const queue of [server, client]) queue[call]()
    await Promise.all([client.put(1), server.get()])
    return budgets.delete(spin)
  }
  const alive = setInterval(() => {}, 1000)
  t.teardown(() => clearInterval(alive))
  t.deepEqual([await asked(0.05, 'ref'), await asked(0, 'ref'), await asked(0.06, 'unref')], [true, false, false])
})
