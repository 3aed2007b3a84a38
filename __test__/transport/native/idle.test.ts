// On Windows, an interest that the I/O thread did not act on once kept it spinning.
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { client, server } from '../support.ts'

/** Whether the process comes to rest within ten tries. Compiling and collecting garbage may go on for a few. */
async function rests(): Promise<boolean> {
  for (let tries = 0; tries < 10; tries++) {
    const before = process.cpuUsage()
    await sleep(500)
    const { user, system } = process.cpuUsage(before)
    if (user + system < 25_000) return true
  }
  return false
}

test('a link that is idle, before and after bulk, uses no processor time', async (t) => {
  const hub = server(t, { engine: 'native', port: 0 })
  await hub.ready
  const spoke = client(t, { engine: 'native', ...hub.address })
  for (const size of [1, 16 << 20]) {
    await Promise.all([spoke.put(new Uint8Array(size)), hub.get()])
    await Promise.all([hub.put(new Uint8Array(size)), spoke.get()])
    t.true(await rests(), `after ${size} bytes`)
  }
})
