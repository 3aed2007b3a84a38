// The life of links and sessions, for `NODE_DEBUG=net-queue` and `node:diagnostics_channel`. Never a payload or a secret.
import { channel } from 'node:diagnostics_channel'
import { debuglog } from 'node:util'
import type { NetQueueError } from '../base/errors.ts'
import { labelOf, type PeerInfo } from '../session/info.ts'
import { nameOf } from '../transport/link.ts'
import type { Address } from '../transport/options.ts'

/** What is published on the diagnostics channels whose names start with `net-queue:`. */
export interface Diagnostic {
  /** The ID of the communicator. */
  readonly id: string
  /** Its `name`. */
  readonly name: string | undefined
  /** Its side. */
  readonly purpose: 'server' | 'client'
  /** The peer's ID, where there is one. */
  readonly peer?: string
  /** Who that is, for a moment in the life of its session. */
  readonly info?: PeerInfo
  /** For `ready`, where it listens or what it has connected to. */
  readonly address?: Address
  /** For `lost`, how many messages. */
  readonly count?: number
  /** Why it happened. */
  readonly error?: NetQueueError
}

const MOMENTS = [
  'ready',
  'retry',
  'join',
  'disconnect',
  'reconnect',
  'takeover',
  'draining',
  'leave',
  'lost',
  'warning',
  'close',
] as const

/** @internal */
export type Moment = (typeof MOMENTS)[number]

const channels = new Map(MOMENTS.map((moment) => [moment, channel(`net-queue:${moment}`)]))
const log = debuglog('net-queue')

/** @internal */
export function isObserved(moment: Moment): boolean {
  return log.enabled || channels.get(moment)?.hasSubscribers === true
}

/** @internal */
export function publish(moment: Moment, diagnostic: Diagnostic): void {
  const { id, name, purpose, peer, info, address = info?.address, count, error } = diagnostic
  channels.get(moment)?.publish(diagnostic)
  if (!log.enabled) return
  const place = address && `at ${nameOf(address)}`
  // The text of a serializer's error may quote the value.
  const reason =
    error && (error.code === 'DECODE' || error.code === 'ENCODE' ? error.code : `${error.code}: ${error.message}`)
  const words = [moment, count, peer && labelOf(peer, info?.name), place, info && `over ${info.transport}`, reason]
  log(
    '%s %s: %s',
    purpose,
    labelOf(id, name),
    words
      .filter(Boolean)
      .join(' ')
      .replace(/\p{Cc}/gu, ' '),
  )
}
