import { ConnectionError } from '../base/errors.ts'
import type { Hub } from './hub.ts'
import type { Session } from '../session/session.ts'

export type Recipients = string | readonly string[] | undefined

/** The sessions that `to` names, and the named peers that have none. */
export function address(hub: Hub, to: Recipients): { sessions: readonly Session[]; strangers: readonly string[] } {
  if (to === undefined) return { sessions: hub.audience(), strangers: [] }
  const named: readonly unknown[] = Array.isArray(to) ? to : [to]
  if (!named.every((peer) => typeof peer === 'string')) throw new TypeError('to must be a peer ID or an array of them')
  const peers = [...new Set(named.map((peer) => peer.toLowerCase()))]
  return {
    sessions: peers.flatMap((peer) => hub.sessions.get(peer) ?? []),
    strangers: peers.filter((peer) => !hub.sessions.has(peer)),
  }
}

export function gone(peer: string): ConnectionError {
  return new ConnectionError('PEER_GONE', `${peer} has no session: it has left, or has not joined`, { peer })
}
