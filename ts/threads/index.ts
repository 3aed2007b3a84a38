/**
 * Tools for `worker_threads`: {@link attach} uses a communicator from a worker, {@link Ring} passes bytes between
 * threads, and {@link Qsbr} with {@link DeferQueue} reclaims shared memory that is read without locks.
 *
 * @module net-queue/threads
 */
export { attach, type Attached, type AttachOptions } from './attach.ts'
export { DeferQueue, type DeferQueueHandle, type DeferQueueOptions, type Reclaimed } from './defer-queue.ts'
export { Qsbr, type QsbrHandle, type QsbrOptions } from './qsbr.ts'
export type { QsbrReader } from './qsbr-reader.ts'
export type { QsbrWaitOptions } from './qsbr-wait.ts'
export { Ring, type RingHandle, type RingOptions } from './ring.ts'
export type { SharedHandle } from '../queue/encoded-port.ts'
