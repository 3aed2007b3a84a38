// One side of links in shared memory, which echoes. With a seed, it also writes at random over its own mappings.
import { openSync, writeSync } from 'node:fs'
import { createCommunicator } from '../../../ts/index.ts'
import { Random } from '../../support/random.ts'
import { regions } from '../ipc/mappings.ts'

const [purpose, path, seed] = process.argv.slice(2)
const CONTROL_BYTES = 4096
process.on('disconnect', () => process.exit())

if (seed) {
  const random = new Random(Number(seed))
  const memory = openSync('/proc/self/mem', 'r+')
  const noise = Uint8Array.from({ length: 64_000 }, () => random.int(256))
  setInterval(() => {
    for (const { start, end } of regions().flatMap((region) => Array(20).fill(region))) {
      const ring = start + (random.int(2) * (end - CONTROL_BYTES - start)) / 2
      // The positions and flags each start a line of 128 bytes.
      const [at, length] =
        random.int(2) === 0
          ? [end - CONTROL_BYTES + 128 * random.int(9) + random.int(5), 1 + random.int(4)]
          : [ring + random.int(32_000), 1 + random.int(30_000)]
      try {
        writeSync(memory, noise, random.int(32_000), length, at)
      } catch {
        // The link has just ended.
      }
    }
  }, 1)
}

for (;;) {
  const queue = createCommunicator({ purpose, path, engine: 'native', session: { keepAlive: seed ? 50 : 5000 } })
  queue.on('lost', () => {}).on('warning', () => {})
  try {
    await queue.ready
    process.send('ready')
    for await (const { data, peer } of queue) {
      // It may have spoilt its offer, and then has no memory to scribble over.
      if (purpose === 'client' && queue.info(peer)?.transport === 'ipc') break
      queue.post(data, { to: peer })
    }
  } catch {
    // It has spoilt its own session, and starts another.
  }
  queue.destroy()
  await queue.close().catch(() => {})
}
