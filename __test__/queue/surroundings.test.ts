// What a communicator does to its process, and the process to it.
import test from 'ava'
import { ENGINES } from '../conformance/rig.ts'
import { start } from '../support/program.ts'

const outcome = (t, scenario: string, input = {}) => start(t, 'surroundings', scenario, input).report()

for (const engine of ENGINES) {
  test.serial(`${engine}: fake timers do not stop delivery`, async (t) => {
    t.is(await outcome(t, 'fakeTimers', { engine }), 'through')
  })

  test.serial(`${engine}: listeners run in the async context of their own communicator`, async (t) => {
    t.deepEqual(await outcome(t, 'contexts', { engine }), ['first', 'second'])
  })
}

test.serial('a server warns once of `to: undefined`, which still means everybody', async (t) => {
  t.deepEqual(await outcome(t, 'undefinedRecipient'), { before: 0, warnings: ['TO_UNDEFINED'], received: 3 })
})

for (const input of [
  { call: 'post', size: 1 },
  { call: 'put', size: 1 },
  { call: 'put', size: 1, signals: true },
]) {
  test.serial(`sendBytes bounds the memory of ${JSON.stringify(input)}`, async (t) => {
    const ratio = await outcome(t, 'sending', input)
    t.true(ratio < 3, `${ratio} times the limit`)
  })
}

test.serial('queueBytes bounds the memory of messages that came one by one', async (t) => {
  const ratio = await outcome(t, 'receiving')
  t.true(ratio < 2, `${ratio} times the limit`)
})
