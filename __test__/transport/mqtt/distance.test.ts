import test from 'ava'
import { Distance } from '../../../ts/transport/mqtt/distance.ts'
import { PieceSize } from '../../../ts/transport/mqtt/piece-size.ts'
import { range } from '../../support/waiting.ts'

const SHORT = 40 * 1024

function after(...roundTrips: number[]): Distance {
  const distance = new Distance()
  roundTrips.forEach((time, number) => {
    distance.sent(number, 1000 * number)
    distance.acknowledged(number, 1000 * number)
    distance.acknowledged(number + 1, 1000 * number + time)
  })
  return distance
}

test('pieces are short only while a window of them covers the round trip', (t) => {
  t.deepEqual([after().piece(64), after(0.5).piece(64), after(20).piece(64)], [Infinity, SHORT, Infinity])
  t.deepEqual([after(0.5).piece(8), after(0.5).piece(2)], [SHORT, Infinity])
})

test('time spent in a queue does not make the other side look far', (t) => {
  t.is(after(30, 0.5, 30, 30).piece(64), SHORT)
})

test('later pieces do not restart the timing of an earlier one', (t) => {
  const distance = new Distance()
  distance.sent(0, 0)
  distance.sent(1, 19.9)
  distance.acknowledged(1, 20)
  t.is(distance.piece(64), Infinity)
})

test('a broker that drops long pieces gets short ones for good, and is given up only if it drops those', (t) => {
  const events = []
  const note = (kind: string) => (error) => events.push([kind, error.code])
  const size = new PieceSize(Infinity, { warning: note('warning'), fatal: note('fatal') })
  const broker = { packetLimit: Infinity, remote: 'a broker' }
  const dropEight = () => range(8).forEach(() => size.dropped(size.limit(broker, 'topic'), broker))
  dropEight()
  for (const _ of range(10_000)) size.arrived(SHORT)
  t.deepEqual([size.limit(broker, 'topic'), events.splice(0)], [SHORT, [['warning', 'TOO_LARGE']]])
  dropEight()
  t.deepEqual(events, [['fatal', 'TOO_LARGE']])
})
