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
} from './calls.ts'
export type { Communicator } from './communicator.ts'
export { createClient, createCommunicator, createServer } from './create.ts'
export { ConnectionError, type ErrorCode, NetQueueError } from './errors.ts'
export type { Message } from './message.ts'
export type {
  Address,
  CommunicatorOptions,
  ConnectionOptions,
  GrpcOptions,
  MqttOptions,
  Options,
  Pem,
  ResolvedOptions,
  SecurityOptions,
  SessionOptions,
} from './options.ts'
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
export { Stream } from './stream.ts'
export type { SharedHandle } from './threads/share.ts'
