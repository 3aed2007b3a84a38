// The messages of the patterns: both ways of reading one agree, and what is read is written the same again.
import assert from 'node:assert/strict'
import { bytes, Stream } from '../../ts/index.ts'
import { Kind, Packet, packets } from '../../ts/patterns/packet.ts'
import { codecOf } from '../../ts/serializers/codec.ts'
import { main, type Target } from './driver.ts'

const inner = codecOf(bytes())
const format = packets(inner)

export const encode = (packet: Packet): Uint8Array => (format.dump(packet) as Stream).toBytes()

function outcome(read: () => Packet) {
  try {
    const { kind, id, a, b, text, body } = read()
    return { kind, id, a, b, text, value: body && Uint8Array.from(body.decode(inner) as Uint8Array) }
  } catch (error) {
    assert.match(error.message, /shorter than its header|announces no value|not valid UTF-8/)
    return error.message
  }
}

export const packetTarget: Target = {
  name: 'packets',
  seeds: (random) =>
    Object.values(Kind).map((kind) => {
      const [text, value] = [random.pick(['', 'a.b', 'día 😀']), random.pick([undefined, random.bytes(9)])]
      return encode(
        new Packet(
          kind,
          random.int(2 ** 48),
          random.int(2 ** 32),
          random.int(4),
          text,
          kind === Kind.data ? random.bytes(3) : value,
        ),
      )
    }),
  run(input, random) {
    // The bytes around it are another message's, and must not matter.
    const batch = Uint8Array.from([...random.bytes(3), ...input, ...random.bytes(20)])
    const short = outcome(() => codecOf(format).read(batch, 3, 3 + input.length, batch.buffer, 0))
    const cut = random.int(input.length + 1)
    assert.deepEqual(
      outcome(() => format.load(new Stream([input.slice(0, cut), input.slice(cut)]))),
      short,
    )
    if (typeof short === 'string') return short
    const { kind, id, a, b, text, value } = short
    // The package never writes this, and a stream refuses it.
    if (kind === Kind.data && value === undefined) return 'data without bytes'
    assert.deepEqual(
      outcome(() => format.load(new Stream([encode(new Packet(kind, id, a, b, text, value))]))),
      short,
    )
    return `kind ${kind}`
  },
}

main(import.meta.url, packetTarget)
