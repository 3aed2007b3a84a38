// Checks of arguments that several patterns take.
import { inspect } from 'node:util'
import { UUID } from '../base/uuid.ts'
import { isChannelName, MAX_NAME_SIZE } from '../wire/channel-name.ts'

/** Throws unless `name` can name a handler or a stream. */
export function checkName(name: unknown, what: string): asserts name is string {
  if (typeof name === 'string' && isChannelName(name)) return
  const given = inspect(name, { depth: -1, maxStringLength: 80 })
  throw new TypeError(`${what} must be 1 to ${MAX_NAME_SIZE} bytes of text without control characters, not ${given}`)
}

export function isSignal(value: unknown): value is AbortSignal {
  return typeof (value as Partial<AbortSignal> | null)?.addEventListener === 'function'
}

export function peerId(to: unknown): string {
  const id = typeof to === 'string' ? to.toLowerCase() : ''
  if (UUID.test(id)) return id
  throw new TypeError('to must be one peer ID, which is a UUID')
}
