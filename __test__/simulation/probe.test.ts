import test from 'ava'
import { ResumableSession } from '../../ts/session/resumable.ts'
import { resolveSettings } from '../../ts/queue/settings.ts'
import { PONG } from '../../ts/wire/frame.ts'

test('any number of newcomers may wait for a holder to answer, and those that have gone are not told', (t) => {
  const clock = { after: () => ({ cancel() {} }) }
  const session = new ResumableSession({ settings: resolveSettings({ purpose: 'server' }), clock, wake() {} })
  let told = 0
  const probes = Array.from({ length: 50_000 }, () => session.probe((alive) => (told += Number(alive))))
  probes[0].cancel()
  session.frame(PONG, new Uint8Array(0))
  session.frame(PONG, new Uint8Array(0))
  t.is(told, 49_999)
})
