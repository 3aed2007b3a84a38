// `ping`: round trips of the session's own ping frame, which the peer's application never sees.
import { EventEmitter } from 'node:events'
import { onAbort } from '../base/abort.ts'
import { systemClock, timeout } from '../base/clock.ts'
import { ConnectionError, NetQueueError } from '../base/errors.ts'
import { chooseBackend } from '../queue/backend.ts'
import { Core } from '../queue/core.ts'
import type { Options } from '../queue/options.ts'
import { resolveAddresses } from '../queue/url.ts'
import type { ResumableSession } from '../session/resumable.ts'
import type { Terminal } from './terminal.ts'
import { visible } from './text.ts'
import { asUsage, type Request } from './usage.ts'

const GOODBYE_TIME = 1000

export async function ping(options: Options, request: Request, terminal: Terminal): Promise<void> {
  // The heartbeats must not give a verdict on a slow peer before `--timeout` does.
  const session = { ...options.session, keepAlive: Math.max(request.timeout, 5000) }
  const all = asUsage(() => resolveAddresses({ ...options, session, purpose: 'client' }))
  const core = new Core(all[0], chooseBackend(all).open, systemClock, new EventEmitter())
  try {
    await terminal.unlessStopped(core.readiness.promise, 'it was ready')
    onAbort(terminal.stopped, () => void core.close(Infinity, GOODBYE_TIME))
    const peer = core.side.session as ResumableSession
    const { id, name, transport } = peer.info()
    await terminal.print(`${name === undefined ? id : `${visible(name)} (${id})`} over ${transport}\n`)
    for (let number = 1; number <= (request.count ?? 4) && !terminal.stopped.aborted; number++) {
      await terminal.print(`round trip ${number}: ${(await roundTrip(peer, request.timeout)).toFixed(3)} ms\n`)
    }
  } catch (error) {
    if (!terminal.stopped.aborted || core.address === undefined) terminal.fail(error)
  } finally {
    await core.close(Infinity, GOODBYE_TIME)
  }
}

function roundTrip(peer: ResumableSession, limit: number): Promise<number> {
  return new Promise((resolve, reject) => {
    const broke = new ConnectionError('CONNECT', 'the link ended before the answer')
    if (!peer.link) return reject(broke)
    const timer = timeout(() => reject(new NetQueueError('TIMEOUT', `no answer within ${limit} ms`)), limit).unref()
    const { link } = peer
    const began = performance.now()
    peer.probe((alive) => {
      timer.close()
      if (alive && peer.link === link) resolve(performance.now() - began)
      else reject(broke)
    })
  })
}
