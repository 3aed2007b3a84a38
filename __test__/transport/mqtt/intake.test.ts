import { createRequire } from 'node:module'
import test from 'ava'
import { Intake } from '../../../ts/transport/mqtt/intake.ts'
import { startBroker } from '../../support/brokers.ts'
import { Random } from '../../support/random.ts'
import { client, exchange, onBroker, server, service } from '../support.ts'

/** The packet writer that the mqtt package itself uses. */
const { generate } = createRequire(import.meta.resolve('mqtt'))('mqtt-packet')

function feed(random: Random, version: number, bytes: Buffer) {
  const delivered: [string, Buffer][] = []
  const forwarded: Buffer[] = []
  const intake = new Intake(
    version,
    (topic, payload) => delivered.push([topic, Buffer.from(payload)]),
    (part) => forwarded.push(part),
  )
  for (let at = 0; at < bytes.length;) {
    const read = Buffer.from(bytes.subarray(at, (at += 1 + random.int(random.pick([3, 300, 30_000])))))
    intake.push(read)
    // As the next read from a socket would.
    read.fill(0xee)
  }
  return { delivered, forwarded: Buffer.concat(forwarded) }
}

for (const protocolVersion of [4, 5]) {
  test(`version ${protocolVersion}: live QoS 0 messages are taken, and all else is passed on, however it is cut`, (t) => {
    for (let seed = 0; seed < 100; seed++) {
      const random = new Random(seed)
      const [all, others, delivered]: [Buffer[], Buffer[], [string, Buffer][]] = [[], [], []]
      for (let count = 0; count < 20; count++) {
        const payload = Buffer.from(random.bytes(random.pick([0, 1, 120, 130, 16_380, 16_390])))
        const properties = random.pick([{}, { userProperties: { via: 'x'.repeat(random.int(300)) } }])
        const live = { cmd: 'publish', topic: random.pick(['a', 'é/b']), payload, properties }
        const other = [{ ...live, retain: true }, { ...live, qos: 1, messageId: 7 }, { cmd: 'pingresp' }]
        const packet = random.pick([live, live, ...other])
        all.push(generate(packet, { protocolVersion }))
        if (packet === live) delivered.push([live.topic, payload])
        else others.push(all.at(-1)!)
      }
      const found = feed(random, protocolVersion, Buffer.concat(all))
      const text = (messages: [string, Buffer][]) => messages.map(([topic, payload]) => topic + payload.toString('hex'))
      t.deepEqual(text(found.delivered), text(delivered), `seed ${seed}`)
      t.true(found.forwarded.equals(Buffer.concat(others)), `seed ${seed}`)
    }
  })

  test(`version ${protocolVersion}: a malformed message costs nothing but itself`, (t) => {
    const random = new Random(protocolVersion)
    const good = generate({ cmd: 'publish', topic: 'good', payload: 'x' }, { protocolVersion })
    for (let round = 0; round < 2000; round++) {
      const body = random.bytes(random.int(12))
      if (round % 2 && body.length > 1) body.set([0, random.int(8)])
      const { delivered } = feed(random, protocolVersion, Buffer.concat([Buffer.of(0x30, body.length), body, good]))
      t.deepEqual(delivered.at(-1), ['good', Buffer.from('x')])
    }
  })
}

test('with an option that needs it, the mqtt package makes the connection and reads everything', async (t) => {
  const options = onBroker(await service(t, startBroker()), { protocol: 'tcp' })
  await exchange(t, server(t, options), client(t, options), 100)
})
