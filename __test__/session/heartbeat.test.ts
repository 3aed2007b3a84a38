import test from 'ava'
import { Heartbeat } from '../../ts/session/heartbeat.ts'

test('any number of newcomers may wait for a holder to answer, and those that have gone are not told', (t) => {
  const heartbeat = new Heartbeat({ after: () => ({ cancel() {} }) }, { received: 0 }, 100, 100, {})
  let told = 0
  const probes = Array.from({ length: 50_000 }, () => heartbeat.probe((alive) => (told += Number(alive))))
  probes[0].cancel()
  heartbeat.answerProbes(true)
  heartbeat.answerProbes(true)
  t.is(told, 49_999)
})
