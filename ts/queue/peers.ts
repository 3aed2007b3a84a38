import { ConnectionError } from '../base/errors.ts'
import type { Session } from '../session/session.ts'

/** Departed peers that are remembered. A `get` from one that left before these waits as for one that has yet to join. */
const REMEMBERED = 16_384

/** The `to` of a call. */
export type Recipients = string | readonly string[] | undefined

/** A communicator's sessions, and which of them a message is for. */
export class Peers {
  /** The sessions that have joined and not left. */
  readonly sessions = new Map<string, Session>()
  /** The peers that have left most recently. */
  readonly departed = new Set<string>()
  /** Grows whenever an answer of this class may have changed. */
  version = 0
  private readonly own: () => Session | undefined
  private everyone: Session[] | undefined

  /** `own` gives a client's session, which exists before it has a peer. */
  constructor(own: () => Session | undefined) {
    this.own = own
  }

  add(session: Session): void {
    this.sessions.set(session.peer, session)
    this.departed.delete(session.peer)
    this.changed()
  }

  /** False if the session had never joined. */
  remove(session: Session): boolean {
    const { departed } = this
    const { peer } = session
    if (this.sessions.get(peer) !== session) return false
    this.sessions.delete(peer)
    departed.add(peer)
    if (departed.size > REMEMBERED) departed.delete(departed.values().next().value as string)
    return true
  }

  changed(): void {
    this.version++
    this.everyone = undefined
  }

  /** Every session that may hold outgoing messages. */
  all(): Session[] {
    const own = this.own()
    return own?.peer === '' ? [...this.sessions.values(), own] : [...this.sessions.values()]
  }

  /** The sessions that `to` names, and the named peers that have none. */
  address(to: Recipients): { sessions: readonly Session[]; strangers: readonly string[] } {
    if (to === undefined) {
      const own = this.own()
      this.everyone ??= (own ? [own] : this.all()).filter((session) => session.takesMessages)
      return { sessions: this.everyone, strangers: [] }
    }
    const named: readonly unknown[] = Array.isArray(to) ? to : [to]
    if (!named.every((peer) => typeof peer === 'string'))
      throw new TypeError('to must be a peer ID or an array of them')
    const peers = [...new Set(named.map((peer) => peer.toLowerCase()))]
    return {
      sessions: peers.flatMap((peer) => this.sessions.get(peer) ?? []),
      strangers: peers.filter((peer) => !this.sessions.has(peer)),
    }
  }

  /** The session that `to` names, if that is exactly one, and it takes messages. */
  only(to: Recipients): Session | undefined {
    if (to === undefined) {
      const { sessions } = this.address(to)
      return sessions.length === 1 ? sessions[0] : undefined
    }
    const session = typeof to === 'string' ? this.sessions.get(to) : undefined
    return session?.takesMessages ? session : undefined
  }
}

export function gone(peer: string): ConnectionError {
  return new ConnectionError('PEER_GONE', `${peer} has no session: it has left, or has not joined`, { peer })
}
