import type { Clock } from '../base/clock.ts'
import type { Session } from '../session/session.ts'
import type { Context } from './context.ts'

/** How many times it looks in one `stallTimeout`. */
const CHECKS = 8

/** Evicts the peers that take nothing for `timeout` while messages wait for them, until the communicator ends. */
export function watchStalls(
  { peers, status }: Pick<Context, 'peers' | 'status'>,
  clock: Clock,
  timeout: number,
  evict: (session: Session, reason: string) => void,
): void {
  // Checks are counted and the clock is not read, so that a stall of this process is not held against its peers.
  const stalled = new WeakMap<Session, { uptake: number; checks: number }>()
  const check = (): void => {
    for (const session of peers.sessions.values()) {
      const last = stalled.get(session)
      if (session.flushed) stalled.delete(session)
      else if (last?.uptake !== session.uptake) stalled.set(session, { uptake: session.uptake, checks: 0 })
      else if (++last.checks >= CHECKS) evict(session, `it took nothing for session.stallTimeout (${timeout} ms)`)
    }
    if (status.state !== 'ended') clock.after(timeout / CHECKS, check)
  }
  clock.after(timeout / CHECKS, check)
}
