// The limits of the patterns. docs/guide/patterns.md states them for users.
import { inspect } from 'node:util'
import { isChannelName, MAX_NAME_SIZE } from '../wire/channel-name.ts'

/** Names that one communicator serves. */
export const MAX_HANDLERS = 1024
/** Calls of one communicator that have not settled. */
export const MAX_CALLS = 2 ** 20
/** Calls that one peer has at another. */
export const MAX_PEER_CALLS = 65_536
/** Patterns that one communicator subscribes to. */
export const MAX_PATTERNS = 4096
/** Streams that one peer has opened at another. */
export const MAX_STREAMS = 1024
/** Control messages that a peer has not acknowledged. */
export const MAX_CONTROL = 2 ** 18

/** Throws unless `name` can name a handler or a stream. */
export function checkName(name: unknown, what: string): asserts name is string {
  if (typeof name === 'string' && isChannelName(name)) return
  const given = inspect(name, { depth: -1, maxStringLength: 80 })
  throw new TypeError(`${what} must be 1 to ${MAX_NAME_SIZE} bytes of text without control characters, not ${given}`)
}
