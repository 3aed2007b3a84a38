import { Communicator } from '../../ts/queue/communicator.ts'
import { resolveSettings } from '../../ts/queue/settings.ts'
import { IGNORE } from '../../ts/transport/link.ts'

/** A server with one link, whose other end and whose clock the test plays. `parts` are added to the link. */
export function playedLink(t, parts = {}, options = {}) {
  const link = {
    remote: 'a test',
    queued: 0,
    written: 0,
    received: 0,
    backlog: 8 * 2 ** 20,
    send: (_kind, pieces) => (link.queued += pieces.reduce((sum, piece) => sum + piece.length, 8)),
    flush() {},
    admit() {},
    destroy() {
      this.handler = IGNORE
    },
    ...parts,
  }
  let now = 0
  const turn = []
  const timers = new Set<{ at: number; callback(): void }>()
  const clock = {
    now: () => now,
    after(delay, callback) {
      const timer = { at: now + delay, callback, cancel: () => timers.delete(timer) }
      timers.add(timer)
      return timer
    },
    soon: (callback) => turn.push(callback),
    random: () => 0,
  }
  const transport = { listen: async (accept) => accept(link) ?? { host: '', port: 1 }, close: async () => {} }
  const settings = resolveSettings({ purpose: 'server', ...options })
  const server = new Communicator(settings, { engine: 'ts', open: () => [{ transport }] }, clock)
  t.teardown(() => server.destroy())
  return {
    server,
    link,
    /** Delivers the frames, and ends the turn. */
    receive(...frames): void {
      link.received += frames.length
      for (const each of frames) link.handler.frame(each[0], each.subarray(8))
      for (const callback of turn.splice(0)) callback()
    },
    pass(milliseconds: number): void {
      now += milliseconds
      for (const timer of Array.from(timers)) if (timer.at <= now && timers.delete(timer)) timer.callback()
    },
  }
}
