import { once } from 'node:events'
import { createServer as listen } from 'node:net'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { site, tcpRig } from '../conformance/rig.ts'
import { pattern, range } from '../support/waiting.ts'
import { ack, batch, frame, hello, SERVER_ID } from '../wire/frames.ts'
import { playedLink } from '../wire/played-link.ts'
import { RawPeer } from '../wire/raw-peer.ts'

const PROMPT = 0x90

/** The kinds of the frames in which a client sends `count` messages of 1 000 bytes. */
async function kindsSent(t, call: 'put' | 'post', count: number): Promise<number[]> {
  const listener = listen().listen(0, '127.0.0.1')
  t.teardown(() => listener.close())
  await once(listener, 'listening')
  const client = (await site(t, tcpRig('native'))).client({ port: listener.address().port, serializer: bytes() })
  const welcome = { version: 1, id: SERVER_ID, messageSize: 1000, keepAlive: 5000, received: 0, offset: 0 }
  const opening = frame(2, JSON.stringify({ ...welcome, session: 'a-token-of-the-tests' }))
  const server = new RawPeer(t, (await once(listener, 'connection'))[0])
  // A client listens only once it has said hello.
  await server.next()
  server.send(opening, ack(0))
  await client.ready
  for (const index of range(count)) client[call](pattern(1000, index))
  const kinds = []
  for (let left = count; left > 0;) {
    const sent = await server.next()
    kinds.push(sent[0])
    if (sent[0] === 4) left -= (sent.length - 8) / 1002
  }
  return kinds
}

test('a run of puts brings prompts, and neither posts nor a few puts do', async (t) => {
  t.true((await kindsSent(t, 'put', 500)).includes(PROMPT))
  t.false((await kindsSent(t, 'post', 500)).includes(PROMPT))
  t.false((await kindsSent(t, 'put', 10)).includes(PROMPT))
})

test('the acknowledgement of a stream waits for more, except for the batch behind a prompt', (t) => {
  const acknowledged = []
  const send = (kind, parts) => kind === 6 && acknowledged.push(Buffer.from(parts[0]).readUIntBE(2, 6))
  const played = playedLink(t, { send })
  const receive = (...frames) => {
    played.receive(...frames)
    return acknowledged.splice(0)
  }
  const long = batch(pattern(40_000))
  t.deepEqual(receive(hello()), [0])
  t.deepEqual([receive(long), receive(long)], [[], []])
  t.deepEqual([receive(frame(PROMPT), long), receive(long)], [[3], []])
  t.deepEqual([receive(frame(PROMPT)), receive(long), receive(long), receive()], [[4], [5], [], [6]])
})
