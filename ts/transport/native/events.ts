// The table that the addon's `drain` fills. crates/binding/src/incoming.rs is the other half.
import { ConnectionError, type NetQueueError } from '../../base/errors.ts'
import { type Fault, faultError } from '../../wire/frame.ts'
import { linkBroke } from '../link.ts'
import { NOT_TLS, tlsRefused } from '../tls/security.ts'

export const ROW = 7

export const ACCEPTABLE = 0
export const CONNECTED = 1
export const WRITTEN = 2
export const ENDED = 3
export const IN_SCRATCH = 4
export const IN_COPY = 5
// 6 is a buffer that the addon has lent.
export const IN_NEW_BLOCK = 7
export const IN_BLOCK = 8

/** An error of the addon, with the `code` that Node's own would have. */
export function systemError(text: string): Error {
  const code = /^E[A-Z]+(?=:)/.exec(text)?.[0]
  return Object.assign(new Error(text), code && { code })
}

export function engineFailed(text: string): ConnectionError {
  return new ConnectionError('NO_NATIVE', `the native engine failed: ${text}. That is a bug; engine: 'ts' avoids it`)
}

export function endError(reason: number, value: number, text: string, remote: string): NetQueueError {
  switch (reason) {
    case 0:
      return linkBroke(remote)
    case 1:
      return linkBroke(remote, systemError(text))
    case 2:
      return tlsRefused(remote, NOT_TLS)
    case 3:
      return tlsRefused(remote, text)
    case 4:
      return engineFailed(text)
    default:
      return faultError({ reason: text as Fault['reason'], value }, remote)
  }
}
