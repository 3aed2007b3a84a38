/**
 * Queue-style messaging between a server and its clients. Start with {@link createServer} and {@link createClient}.
 *
 * @module net-queue
 */
import { systemClock } from './base/clock.ts'
import { chooseBackend } from './queue/backend.ts'
import { Communicator } from './queue/communicator.ts'
import type { CommunicatorOptions, Options } from './queue/options.ts'
import { resolveSettings } from './queue/settings.ts'
import { share } from './threads/share.ts'

export type {
  CloseOptions,
  CommunicatorEvents,
  GetManyOptions,
  GetOptions,
  Lost,
  PostOptions,
  PutOptions,
  TryGetOptions,
  WaitOptions,
} from './queue/calls.ts'
export type { Communicator }
export { ConnectionError, type ErrorCode, NetQueueError } from './base/errors.ts'
export type { Message } from './session/receive/message.ts'
export type { CommunicatorOptions, Options, ResolvedOptions } from './queue/options.ts'
export type { ConnectionOptions, SessionOptions } from './session/options.ts'
export type { Address, GrpcOptions, MqttOptions, Pem, SecurityOptions } from './transport/options.ts'
export { bytes } from './serializers/bytes.ts'
export { json } from './serializers/json.ts'
export { NdArray, type NdArrayData, pickle, type PickleOptions } from './serializers/pickle/index.ts'
export type { Serializer } from './serializers/serializer.ts'
export { stream } from './serializers/stream.ts'
export {
  structured,
  type StructuredClass,
  type StructuredCodec,
  type StructuredOptions,
} from './serializers/structured/index.ts'
export type { PeerStats } from './session/stats.ts'
export { Stream } from './base/stream.ts'
export type { SharedHandle } from './queue/encoded-port.ts'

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
  return new Communicator(settings, chooseBackend(settings), systemClock, share)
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
