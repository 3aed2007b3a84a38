import { setImmediate as nextTurn } from 'node:timers/promises'
import test from 'ava'
import { bytes } from '../../ts/index.ts'
import { track } from '../support/waiting.ts'
import { ack, frame, hello } from '../wire/frames.ts'
import { playedLink } from '../wire/played-link.ts'

const HEARTBEAT = 7

test('close waits while a message leaves a slow link, and not while only heartbeats do', async (t) => {
  const { server, link, receive, pass } = playedLink(t, { sent: 0 }, { serializer: bytes() })
  server.on('lost', () => {})
  receive(hello(), ack(0))
  server.post(new Uint8Array(1_000_000))
  const closing = track(server.close({ timeout: 30_000 }))
  const seconds = async (count: number) => {
    while (count-- > 0) {
      receive(frame(HEARTBEAT))
      link.sent = Math.min(link.sent + 10_000, link.queued)
      pass(1000)
    }
    await nextTurn()
    return closing.state
  }
  t.is(await seconds(120), 'pending')
  t.is(await seconds(20), 'rejected')
  t.regex(closing.error.message, /30000 ms without progress/)
})
