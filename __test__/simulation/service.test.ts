import { setImmediate as turn } from 'node:timers/promises'
import test from 'ava'
import { Budget } from '../../ts/session/budget.ts'
import { Outbox } from '../../ts/session/send/outbox.ts'
import { SOAK } from '../support/waiting.ts'
import { simulateService } from './service.ts'

const SCHEDULES = SOAK ? 20_000 : 400

async function simulateMany(count: number, t) {
  const totals = {}
  for (let seed = 1; seed <= count; seed++) {
    for (const [name, value] of Object.entries(await simulateService(seed))) totals[name] = (totals[name] ?? 0) + value
    await turn()
    t.timeout(60_000)
  }
  return totals
}

test.serial(`${SCHEDULES} schedules of restarts lose, repeat and reorder nothing without a report`, async (t) => {
  const totals = await simulateMany(SCHEDULES, t)
  t.log(totals)
  for (const [name, total] of Object.entries(totals)) t.true(total > SCHEDULES / 20, `too few of: ${name}`)
})

const PLANTED = {
  'moving messages that had left': [Outbox.prototype, 'failStarted', Outbox.prototype.restart, /read twice/],
  'giving room without limit': [Budget.prototype, 'room', () => 2 ** 40, /more than totalBytes/],
}

for (const [bug, [prototype, method, spoilt, message]] of Object.entries(PLANTED)) {
  test.serial(`it catches a planted bug: ${bug}`, async (t) => {
    const original = prototype[method]
    prototype[method] = spoilt
    t.teardown(() => void (prototype[method] = original))
    await t.throwsAsync(simulateMany(200, t), { message })
  })
}
