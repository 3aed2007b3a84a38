/**
 * Calls and jobs, topics and streams. They are functions over a communicator, for either side and every backend.
 *
 * @module net-queue/patterns
 */
export { call, remote, serve } from './calls/index.ts'
export type {
  CallContext,
  CallOptions,
  CallParameters,
  Handler,
  Remote,
  Servable,
  ServeOptions,
} from './calls/types.ts'
export type { Service } from './service.ts'
export { acceptStreams, openStream } from './streams/index.ts'
export type { OpenStreamOptions, StreamContext } from './streams/types.ts'
export { publish, subscribe } from './topics/index.ts'
export type { Publication, SubscribeOptions, Subscription } from './topics/types.ts'
