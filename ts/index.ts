/**
 * Queue-style messaging between a server and its clients. Start with {@link createServer} and {@link createClient}.
 *
 * @module net-queue
 */
export type {
  CloseOptions,
  CommunicatorEvents,
  GetManyOptions,
  GetOptions,
  Lost,
  PostOptions,
  PutOptions,
} from './queue/calls.ts'
export type { Communicator } from './queue/communicator.ts'
export { createClient, createCommunicator, createServer } from './queue/create.ts'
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
export type { PeerStats } from './session/session.ts'
export { Stream } from './base/stream.ts'
export type { SharedHandle } from './threads/share.ts'
