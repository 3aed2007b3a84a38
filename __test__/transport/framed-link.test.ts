import test from 'ava'
import type { NetQueueError } from '../../ts/base/errors.ts'
import { Backlog } from '../../ts/transport/backlog.ts'
import { FramedLink } from '../../ts/transport/framed-link.ts'
import { IGNORE } from '../../ts/transport/link.ts'
import { BATCH, HEADER_SIZE } from '../../ts/wire/frame.ts'

/** A link on a pipe that sends only when `drain` is called, and the way a piecewise backend does. */
function slowLink() {
  const backlog = new Backlog()
  const ignore = () => {}
  const pipe = { remote: 'peer', write: backlog.add.bind(backlog), start: ignore, pause: ignore, end: ignore }
  const link = new FramedLink({ ...pipe, destroy: () => backlog.clear() }, { putMerge: true, efficientSize: 1000 })
  const ended = new Promise<NetQueueError>((resolve) => (link.handler = { ...IGNORE, ended: resolve }))
  const drain = (): number => {
    let sent = 0
    while (backlog.length > 0) {
      sent += backlog.fill(Buffer.alloc(backlog.length), 0).length
      backlog.settle()
    }
    return sent
  }
  return { link, ended, drain }
}

for (const [where, length, earlier, sent] of [
  ['in the pipe', 5000, false, HEADER_SIZE],
  ['behind another write', 5000, true, HEADER_SIZE + 3],
  ['before it is merged', 500, true, HEADER_SIZE + 3],
] as const) {
  test(`a buffer that is detached ${where} breaks the link, and nothing is sent in its place`, async (t) => {
    const { link, ended, drain } = slowLink()
    const send = (payload: Uint8Array) => (link.send(BATCH, [payload]), link.flush())
    const doomed = new Uint8Array(length)
    if (earlier) send(new Uint8Array(3))
    send(doomed)
    send(new Uint8Array(60))
    structuredClone(doomed, { transfer: [doomed.buffer] })
    t.is(drain(), sent)
    t.regex(String((await ended).cause), /detached/)
  })
}
