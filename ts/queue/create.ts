import { systemClock } from '../base/clock.ts'
import { Communicator } from './communicator.ts'
import type { CommunicatorOptions, Options } from './options.ts'
import { resolveSettings } from './settings.ts'
import { chooseBackend } from './backend.ts'

/**
 * Makes a server or a client. It returns at once, and listens or connects in the background.
 *
 * @throws A `TypeError` or `RangeError` that names an invalid or unknown option; `NO_NATIVE` for `engine: 'native'`
 * without the addon.
 */
export function createCommunicator<Out = unknown, In = Out>(
  options: CommunicatorOptions<Out, In>,
): Communicator<Out, In> {
  const settings = resolveSettings(options)
  return new Communicator(settings, chooseBackend(settings), systemClock)
}

/**
 * {@link createCommunicator} for a server.
 *
 * @example
 * ```ts
 * await using queue = createServer()
 * const { peer, data } = await queue.get()
 * await queue.put('Hello, Client!', { to: peer })
 * ```
 */
export function createServer<Out = unknown, In = Out>(options?: Options<Out, In>): Communicator<Out, In> {
  return createCommunicator(withPurpose(options, 'server'))
}

/**
 * {@link createCommunicator} for a client. It may start before its server.
 *
 * @example
 * ```ts
 * await using queue = createClient()
 * await queue.put('Hello, Server!')
 * const { data } = await queue.get()
 * ```
 */
export function createClient<Out = unknown, In = Out>(options?: Options<Out, In>): Communicator<Out, In> {
  return createCommunicator(withPurpose(options, 'client'))
}

function withPurpose<Out, In>(
  options: Options<Out, In> = {},
  purpose: 'server' | 'client',
): CommunicatorOptions<Out, In> {
  if (typeof options !== 'object' || options === null) throw new TypeError('options must be an object')
  const full = { purpose, ...options }
  if (full.purpose !== purpose) throw new TypeError(`purpose must be '${purpose}' here, or left out`)
  return full
}
