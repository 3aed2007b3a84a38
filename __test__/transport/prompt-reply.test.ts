import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { hurryNext, systemClock } from '../../ts/base/clock.ts'
import { ENGINES, pair, tcpRig } from '../conformance/rig.ts'

/** Whether a message that is posted now has been written before the event loop runs its next immediate. */
async function leavesInThisTask(queue, peer: string): Promise<boolean> {
  const written = () => queue.stats()[peer].bytesOut
  const before = written()
  const after = new Promise<number>((resolve) => setImmediate(() => resolve(written())))
  queue.post('reply')
  return (await after) > before
}

for (const engine of ENGINES) {
  test.serial(`${engine}: a reply to a lone request does not wait for the event loop to turn`, async (t) => {
    const { server, client } = await pair(t, tcpRig(engine), { connection: { spin: 0 } })
    await client.put('first')
    await server.get()
    // A task that loses its core for a while counts as a long one, so any one reply may wait.
    let prompt = false
    for (let tries = 0; tries < 100 && !prompt; tries++) {
      await sleep(5)
      client.post('request')
      await server.get()
      prompt = await leavesInThisTask(server, client.id)
    }
    t.true(prompt)
  })
}

test.serial('hurryNext holds for one task, so that a loop of such tasks lets the event loop turn', async (t) => {
  const order: string[] = []
  const soon = (name: string) => new Promise((resolve) => systemClock.soon(() => resolve(order.push(name))))
  await nextTurn()
  setImmediate(() => order.push('turn'))
  hurryNext()
  await soon('first')
  await soon('second')
  t.true(order.indexOf('turn') < order.indexOf('second'))
})
