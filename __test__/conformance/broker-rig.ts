import { randomUUID } from 'node:crypto'
import test from 'ava'
import type { Service } from '../support/daemon.ts'
import type { Rig } from './rig.ts'

/** One broker for the whole file, and a topic prefix for each test. */
export function brokerRig(name: string, start: () => Promise<Service>, options = {}): Rig {
  let broker: Service | undefined
  test.before(async () => void (broker = await start()))
  test.after.always(() => broker?.stop())
  return {
    name,
    options() {
      const side = { backend: 'mqtt', port: broker!.port, mqtt: { topicPrefix: randomUUID(), options } } as const
      return { server: side, client: side }
    },
  }
}
