import test from 'ava'
import { theftNotes } from '../../bench/load.ts'

const counters = (user: number, steal: number) => `cpu  ${user} 0 50 900 0 0 7 ${steal} ${user} 0\ncpu0 1 2 3\n`

test('stolen time is noted when it is much, and only where it is counted', (t) => {
  t.deepEqual(theftNotes(counters(100, 40), counters(1000, 140)), [
    'The hypervisor withheld 10% of the processor time.',
  ])
  t.deepEqual(theftNotes(counters(100, 40), counters(1090, 50)), [])
  t.deepEqual(theftNotes(counters(100, 40), counters(100, 40)), [])
  t.deepEqual(theftNotes('', ''), [])
})
