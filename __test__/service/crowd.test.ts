// A thousand clients against a server with a small budget, each side in a process of its own.
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import { bytes, createClient } from '../../ts/index.ts'
import { start } from '../support/program.ts'
import { pattern, SOAK } from '../support/waiting.ts'

const MiB = 1 << 20
const totalBytes = 64 * MiB
const count = 1000
const CROWDS = {
  flood: { sizes: [100, 3000, 70_000, MiB] },
  hang: { sizes: [], push: 20_000 },
  'come and go': { sizes: [100, 20_000], visit: true },
}

for (const engine of SOAK ? ['native', 'ts'] : ['native']) {
  for (const [title, { push, ...crowd }] of Object.entries(CROWDS)) {
    test.serial(
      `${engine}: a thousand clients that ${title} stay within the budget, and a quiet one is served`,
      async (t) => {
        const server = start(t, 'service', 'crowded', { engine, totalBytes, push, count })
        const port = await server.report()
        const quiet = createClient({ port, id: '00000000-0000-4000-8000-000000000001', serializer: bytes() })
        t.teardown(() => quiet.destroy())
        await quiet.ready
        start(t, 'service', 'crowd', { port, count, ...crowd })
        let totals
        // It goes on for a while after the crowd has come and the budget is felt.
        for (let rounds = SOAK ? 300 : 20; rounds > 0; await sleep(100)) {
          await Promise.all([
            quiet.put(pattern(rounds % 2 === 0 ? 200 : 15_000)),
            quiet.get({ signal: AbortSignal.timeout(30_000) }),
          ])
          server.tell('totals')
          totals = await server.report()
          // The first to come may fill the budget, and then the rest are refused, each with a warning.
          const come = totals.sessions > count || totals.warnings > 0
          if (come && totals.incomingBytes + totals.outgoingBytes > totalBytes / 3) rounds--
        }
        server.tell('stop')
        const growth = await server.report()
        t.log(`grew by ${Math.round(growth / MiB)} MiB`, totals)
        t.true(growth < 2.5 * totalBytes)
      },
    )
  }
}
