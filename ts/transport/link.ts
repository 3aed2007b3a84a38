// What every implementation of `Link` shares.
import { ConnectionError, NetQueueError, reasonOf } from '../base/errors.ts'
import type { Address, TransportSettings } from './options.ts'
import type { LinkHandler } from './transport.ts'

/** How long `end` waits for its last bytes to leave and for the other side to close. */
export const END_TIMEOUT = 2000

/** Messages after which a turn reads no more. A reader that keeps up then gets short arrays, whose items die young. */
export const TURN_MESSAGES = 1000

export const IGNORE: LinkHandler = { frame() {}, chunk() {}, drain() {}, ended() {} }

export type Merging = Pick<TransportSettings['connection'], 'putMerge' | 'efficientSize'>

/** Parts shorter than this are copied beside their header. */
export function mergeLimit({ putMerge, efficientSize }: Merging): number {
  return putMerge ? efficientSize : 0
}

/** The error for a link that ended, which another link may replace. */
export function linkBroke(remote: string, cause?: unknown): ConnectionError {
  const message = cause === undefined ? `${remote} closed the link` : `the link to ${remote} broke: ${reasonOf(cause)}`
  return new ConnectionError('CONNECT', message, { cause })
}

export function connectFailed(remote: string, cause: unknown): ConnectionError {
  return new ConnectionError('CONNECT', `cannot connect to ${remote}: ${reasonOf(cause)}`, { cause })
}

/** Whether a failed `connect` found that nobody listens there: a cause says `ECONNREFUSED`, or `ENOENT` of a path. */
export function wasRefused(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  const { code } = error as NodeJS.ErrnoException
  return code === 'ECONNREFUSED' || code === 'ENOENT' || wasRefused(error.cause)
}

export function listenFailed(local: string, cause: unknown): NetQueueError {
  return new NetQueueError('LISTEN', `cannot listen on ${local}: ${reasonOf(cause)}; choose another host or port`, {
    cause,
  })
}

/** How messages name an address. */
export function nameOf({ host, port, path }: Address): string {
  return path ?? hostAndPort(host, port)
}

export function hostAndPort(host: string | undefined, port: number | undefined): string {
  return host?.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}
