// A real server on mutated conversations. Whatever a stranger sends, it must not throw, pass its limits, or harm a good peer.
import assert from 'node:assert/strict'
import { setImmediate as turn } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { codecOf } from '../../ts/serializers/codec.ts'
import { Core } from '../../ts/queue/core.ts'
import { bytes, NetQueueError } from '../../ts/index.ts'
import { decodeRefusal, decodeWelcome } from '../../ts/wire/handshake.ts'
import { resolveSettings } from '../../ts/queue/settings.ts'
import { FramedLink } from '../../ts/transport/framed-link.ts'
import { FakeClock } from '../simulation/clock.ts'
import type { Random } from '../support/random.ts'
import {
  ack,
  batch,
  channelAck,
  chunk,
  frame,
  hello,
  select,
  SERVER_ID,
  sideChunk,
  want,
  word,
} from '../wire/frames.ts'
import { fuzz, type Target } from './driver.ts'

const GOOD_ID = '00000000-0000-4000-8000-00000000900d'
/** In an input, this ends one link and starts the next. */
const NEW_LINK = Buffer.from('<link>')
const codec = codecOf(bytes())
const LIMITS = { queueSize: 6, queueBytes: 900, messageSize: 500 }
const SETTINGS = ['wait', 'drop-oldest', 'drop-newest'].flatMap((overflow) =>
  [true, false].map((getMerge) =>
    resolveSettings({
      purpose: 'server',
      wire: 'python',
      serializer: bytes(),
      connection: { ...LIMITS, overflow, getMerge, transportSize: 100, totalBytes: getMerge ? 2 ** 30 : 2 ** 16 },
    }),
  ),
)

/** A server, and a way to open links to it. Its events go nowhere; the errors that end sessions are kept. */
function server(random: Random) {
  const clock = new FakeClock(random)
  const pipes = []
  const errors: string[] = []
  let accept
  const transport = {
    listen: (callback) => ((accept = callback), new Promise(() => {})),
    close: async () => {},
  }
  const core = new Core(random.pick(SETTINGS), () => [{ transport }], clock, { listenerCount: () => 1 })
  core.reporter.emit = (_, ...values) => values.at(-1) instanceof NetQueueError && errors.push(values.at(-1).message)
  const settle = () => {
    while (clock.step(clock.now()));
  }
  const open = () => {
    const pipe = {
      remote: 'fuzz',
      start: (reader) => (pipe.reader = reader),
      write: (_, done) => clock.soon(done),
      pause() {},
      end() {},
      destroy() {},
    }
    const link = new FramedLink(pipe, core.settings.connection)
    pipes.push(link)
    accept(link)
    return (piece: Uint8Array) => {
      pipe.reader.data(piece)
      settle()
    }
  }
  return { core, open, errors, settle, stop: () => (core.destroy(), pipes.forEach((link) => link.destroy())) }
}

/** Each link leaves garbage that lives until the round ends, and collecting too much of it would pass for a slow input. */
function split(input: Uint8Array, links = 8): Buffer[] {
  const bytes = Buffer.from(input)
  const at = bytes.indexOf(NEW_LINK)
  return at < 0 || links === 1
    ? [bytes]
    : [bytes.subarray(0, at), ...split(bytes.subarray(at + NEW_LINK.length), links - 1)]
}

export const session: Target = {
  name: 'session',
  seeds: () =>
    [
      [
        hello(),
        ack(0),
        batch('one', '', 'two'),
        ack(2),
        chunk(9, 0, 'long '),
        frame(8),
        chunk(9, 5, 'text'),
        ack(3),
        frame(10),
      ],
      [
        hello({ messageSize: 40, split: true, queueSize: 2 }),
        ack(0),
        ack(2, 1, 70),
        frame(200, 'optional'),
        ack(3),
        frame(9),
      ],
      [
        hello(),
        ack(0),
        chunk(9, 0, 'long '),
        NEW_LINK,
        hello({ attempt: 2, session: 'TOKEN'.padEnd(22, '_'), received: 2, offset: 100 }),
        ack(2),
        chunk(9, 5, 'text'),
      ],
      [
        hello({ queueBytes: 100 }),
        ack(0),
        NEW_LINK,
        hello({ secret: 'another-secret-value', credentials: 'x' }),
        ack(0),
        batch('a'),
      ],
      [
        hello({ extended: true, follows: true, name: 'fuzz' }),
        ack(0),
        select(1, 'open'),
        channelAck(0, { room: 100 }),
        want(400),
        chunk(9, 0, 'long '),
        select(2, 'unopened'),
        sideChunk(4, 0, 'si'),
        select(0),
        batch('plain'),
        select(2),
        sideChunk(4, 2, 'de'),
        select(1),
        chunk(9, 5, 'text'),
        channelAck(1, { size: 2 }),
        frame(0x94),
      ],
      [
        hello({ extended: true }),
        ack(0),
        select(1, 'open'),
        channelAck(0),
        select(2, '$ours'),
        batch('a'),
        NEW_LINK,
        hello({ extended: true, attempt: 2, session: 'TOKEN'.padEnd(22, '_') }),
        select(1, 'open'),
        channelAck(2, { offset: 100 }),
      ],
      [frame(0, Buffer.alloc(16, 1)), frame(0, 'python'), frame(0), frame(0, Buffer.alloc(16, 1))],
      [
        frame(
          2,
          JSON.stringify({
            ...JSON.parse(hello().subarray(8).toString()),
            id: SERVER_ID,
            session: 'a-token-of-the-server',
          }),
        ),
      ],
      [frame(3, JSON.stringify({ code: 'UNAUTHORIZED', reason: 'no', retry: false }))],
    ].map((frames) => Buffer.concat(frames)),
  tokens: [
    NEW_LINK,
    ack(1),
    ack(4),
    batch('x'),
    chunk(0, 0, ''),
    chunk(500, 0, 'x', 1),
    frame(8),
    frame(10),
    word(4, 3),
    select(0),
    select(1),
    select(2, 'more'),
    channelAck(3),
    sideChunk(2, 0, 'x'),
    want(564),
    hello({ attempt: 3 }),
  ],
  run(input, random) {
    for (const decode of [decodeWelcome, decodeRefusal]) {
      try {
        decode(input.subarray(8), 'fuzz')
      } catch (error) {
        assert.equal(error.code, 'PROTOCOL')
      }
    }
    const { core, open, errors, settle, stop } = server(random)
    try {
      const named = core.channels.open('open', undefined)
      const good = open()
      good(hello({ id: GOOD_ID, secret: 'known-to-no-stranger' }))
      for (const conversation of split(input)) {
        // No mutation could guess the token of a session, so the input names it with a placeholder.
        const at = conversation.indexOf('TOKEN')
        const token = [...core.sessions.values()].at(-1)?.token
        if (at >= 0 && token) conversation.write(token, at)
        const send = open()
        for (let start = 0, step = 0; start < conversation.length; start += step) {
          // The hello comes alone, since the link holds back what follows it until a later microtask.
          step = start === 0 && conversation.length > 8 ? 8 + conversation.readUInt16BE(6) : 1 + random.int(60)
          send(conversation.subarray(start, start + step))
          if (start === 0)
            for (const size of [3, 30, 300, 90_000]) {
              core.sender.post(codec, Buffer.allocUnsafe(size), undefined)
              named.post(Buffer.allocUnsafe(size))
            }
          settle()
          if (random.int(3) === 0)
            core.mailbox.take({ codec, from: undefined, call: 'getMany', max: 1 + random.int(3) })
          for (const each of core.sessions.values()) {
            const { unread, unreadBytes, unacknowledged, unacknowledgedBytes } = each.stats()
            assert(Math.min(unread, unreadBytes, unacknowledged, unacknowledgedBytes) >= 0)
            for (const { count, cost } of each.token ? each.channels.map(({ receiver }) => receiver.inbox) : [])
              assert(count <= 1 || (count <= LIMITS.queueSize && cost <= LIMITS.queueBytes))
          }
        }
      }
      assert(core.budget.incoming >= 0 && core.budget.outgoing >= 0)
      good(batch('still here'))
      const message = core.mailbox.take({ codec, from: [GOOD_ID], call: 'get', max: 1 })
      assert.equal(Buffer.from(message.data).toString(), 'still here')
      return errors.map((text) => text.replace(/[\da-f-]{36}|0x\w+|\d+/g, '')).join()
    } finally {
      stop()
    }
  },
}

/** In rounds, because every run leaves promise continuations that only a turn of the event loop clears. */
export async function fuzzSession(seed: number, seconds: number, runs = 5000) {
  const total = { runs: 0, seconds: 0, outcomes: new Set<string>() }
  do {
    const round = fuzz(session, { seed: seed++, runs })
    total.runs += round.runs
    total.seconds += round.seconds
    for (const outcome of round.outcomes.keys()) total.outcomes.add(outcome)
    await turn()
  } while (total.seconds < seconds)
  return total
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  const seed = Number(process.argv[3] ?? Date.now() % 2 ** 31)
  console.log(`session: fuzzing for ${process.argv[2]} s of CPU time, seed ${seed}`)
  const { runs, outcomes } = await fuzzSession(seed, Number(process.argv[2]))
  console.log(`session: ${runs} inputs, ${outcomes.size} distinct outcomes, no finding`)
}
