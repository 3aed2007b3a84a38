import test from 'ava'
import { Random } from '../support/random.ts'
import { pattern, record, same, SOAK } from '../support/waiting.ts'
import { type Rig, site } from './rig.ts'

const NOISE = pattern(400_000)

/** The message of each position: mostly small, of several types, and now and then one of many frames. */
function messageAt(index: number) {
  const hash = Math.imul(index + 1, 0x9e3779b1) >>> 8
  if (index % 5000 === 4999) return [index, NOISE.subarray(hash % 1000, 70_000 + (hash % 300_000))]
  if (index % 3 === 0) return [index, NOISE.subarray(hash % 1000, (hash % 1000) + (hash % 150))]
  return [index, index % 3 === 1 ? `text ${hash}` : hash]
}

/** Mixed messages both ways through a proxy that cuts at random offsets. `NET_QUEUE_SOAK=1` runs the full size. */
export function cutting(rig: Rig, { count = SOAK ? 1_000_000 : 50_000, cuts = SOAK ? 200 : 30 } = {}): void {
  test.serial(`${rig.name}: ${count} messages each way survive ${cuts} cuts`, async (t) => {
    t.timeout(SOAK ? 900_000 : 150_000)
    const place = await site(t, rig)
    const server = await place.server()
    const proxy = await place.proxy()
    const random = new Random(count + cuts)
    // More than 130 bytes pass for each pair of messages, so the cuts are made before the messages run out.
    proxy.allowance = () => (proxy.cuts < cuts ? random.int((count * 130) / cuts) : Infinity)
    const client = place.client({ port: proxy.port })
    const trouble = [record(server, 'lost', 'leave'), record(client, 'lost', 'leave')]
    await client.ready

    const send = async (queue) => {
      const puts = []
      for (let index = 0; index < count; index++) {
        if (index % 100 === 0) puts.push(queue.put(messageAt(index)))
        else if (!queue.post(messageAt(index))) await queue.writable()
      }
      await Promise.all([...puts, queue.flush()])
    }
    const receive = async (queue) => {
      for (let index = 0; index < count;) {
        for (const { data } of await queue.getMany()) {
          const [, body] = messageAt(index)
          const equal = body instanceof Uint8Array ? same(data[1], body) : data[1] === body
          if (data[0] !== index++ || !equal) throw new Error(`message ${data[0]} came at position ${index - 1}`)
        }
      }
    }
    await Promise.all([send(server), send(client), receive(server), receive(client)])
    t.is(proxy.cuts, cuts)
    t.deepEqual([trouble, server.tryGet(), client.tryGet()], [[[], []], undefined, undefined])
    await Promise.all([client.close(), server.close()])
  })
}
