import { setImmediate as turn } from 'node:timers/promises'
import test from 'ava'
import { Outbox } from '../../ts/session/send/outbox.ts'
import { ResumableSession } from '../../ts/session/resumable.ts'
import { SOAK } from '../support/waiting.ts'
import { simulate } from './schedule.ts'

const SCHEDULES = SOAK ? 100_000 : 2000

async function simulateMany(count: number, t) {
  const totals = {}
  for (let seed = 1; seed <= count; seed++) {
    for (const [name, value] of Object.entries(await simulate(seed))) totals[name] = (totals[name] ?? 0) + value
    await turn()
    t.timeout(60_000)
  }
  return totals
}

test.serial(`${SCHEDULES} schedules keep every promise`, async (t) => {
  const totals = await simulateMany(SCHEDULES, t)
  t.log(totals)
  for (const [name, total] of Object.entries(totals)) t.true(total > SCHEDULES / 4, `too few of: ${name}`)
})

test.serial('a holder that a delayed hello has displaced is not sent its messages a second time', async (t) => {
  await t.notThrowsAsync(simulate(18_726))
})

test.serial('a seed always gives the same run', async (t) => {
  t.deepEqual(await simulate(33), await simulate(33))
})

/** Bugs in the resume logic, each as a replacement of one method. */
const PLANTED = {
  'resending from the last acknowledgement and not from the position reached': [
    Outbox.prototype,
    'rewind',
    (rewind) =>
      function (limits) {
        return rewind.call(this, limits, this.window.acknowledged)
      },
  ],
  'taking all that was written for received': [
    Outbox.prototype,
    'rewind',
    (rewind) =>
      function (limits) {
        return rewind.call(this, limits, this.window.reach)
      },
  ],
  'forgetting the offset inside a long message': [
    ResumableSession.prototype,
    'attach',
    (attach) =>
      function (link, peer, resumed) {
        return attach.call(this, link, { ...peer, offset: 0 }, resumed)
      },
  ],
}

for (const [bug, [prototype, method, spoil]] of Object.entries(PLANTED)) {
  test.serial(`it catches a planted bug: ${bug}`, async (t) => {
    const original = prototype[method]
    prototype[method] = spoil(original)
    t.teardown(() => void (prototype[method] = original))
    t.log((await t.throwsAsync(simulateMany(100, t), { message: /^seed \d+: / })).message)
  })
}
