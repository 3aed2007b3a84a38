/**
 * Queue-style messaging between a server and its clients. Start with {@link createServer} and {@link createClient}.
 *
 * @module net-queue
 */
import { systemClock } from './base/clock.ts'
import { hubOf } from './patterns/hub.ts'
import { chooseBackend } from './queue/backend.ts'
import { Communicator } from './queue/communicator.ts'
import { EXTENSION } from './queue/extension.ts'
import type { CommunicatorOptions, Options, Url } from './queue/options.ts'
import { isUrl, resolveAddresses } from './queue/url.ts'
import { share } from './threads/share.ts'

export type {
  CloseOptions,
  CommunicatorEvents,
  DrainOptions,
  GetManyOptions,
  GetOptions,
  Hold,
  Lost,
  PostOptions,
  PutOptions,
  TryGetOptions,
  WaitOptions,
} from './queue/calls.ts'
export type { Channel } from './queue/channel.ts'
export type { ChannelOptions } from './queue/channels.ts'
export type { Communicator }
export type { Diagnostic } from './queue/diagnostics.ts'
export type { PeerInfo } from './session/info.ts'
export { ConnectionError, type ErrorCode, NetQueueError } from './base/errors.ts'
export type { Message } from './session/receive/message.ts'
export type { CommunicatorOptions, Options, ResolvedOptions, Url } from './queue/options.ts'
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
export type { PeerStats, Totals } from './session/stats.ts'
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
  const all = resolveAddresses(options)
  const queue = new Communicator<Out, In>(all[0], chooseBackend(all), systemClock, share)
  queue[EXTENSION]().start = () => hubOf(queue)
  return queue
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
export function createServer<Out = unknown, In = Out>(options?: Options<Out, In>): Communicator<Out, In>
/** A server at a URL such as `'tcp://0.0.0.0:7000'`. */
export function createServer<Out = unknown, In = Out>(url: Url, options?: Options<Out, In>): Communicator<Out, In>
export function createServer(first?: unknown, second?: unknown): Communicator {
  return createCommunicator(withPurpose(first, second, 'server'))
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
export function createClient<Out = unknown, In = Out>(options?: Options<Out, In>): Communicator<Out, In>
/** A client of the server at a URL, or of one of several. */
export function createClient<Out = unknown, In = Out>(
  url: Url | readonly Url[],
  options?: Options<Out, In>,
): Communicator<Out, In>
export function createClient(first?: unknown, second?: unknown): Communicator {
  return createCommunicator(withPurpose(first, second, 'client'))
}

function withPurpose(first: unknown, second: unknown, purpose: 'server' | 'client'): CommunicatorOptions {
  // An unset variable in the place of the URL must not make the options pass unread.
  const hasUrl = isUrl(first) || (first === undefined && typeof second === 'object')
  const [options = {}] = [hasUrl ? second : first]
  if (typeof options !== 'object' || options === null) throw new TypeError('options must be an object')
  if (first !== undefined && hasUrl && 'url' in options && options.url !== undefined) {
    throw new TypeError('url is given twice; remove one')
  }
  const full = { purpose, ...options, ...(isUrl(first) && { url: first }) }
  if (full.purpose !== purpose) throw new TypeError(`purpose must be '${purpose}' here, or left out`)
  return full
}
