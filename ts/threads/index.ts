/**
 * Tools for `worker_threads`: {@link attach} uses a communicator from a worker, {@link Ring} passes bytes between
 * threads, and {@link Qsbr} with {@link DeferQueue} reclaims shared memory that is read without locks.
 *
 * @module net-queue/threads
 */
export { Ring } from './ring.ts'
export type { RingHandle, RingOptions } from './ring.ts'
export { DeferQueue } from './defer-queue.ts'
export type { DeferQueueHandle, DeferQueueOptions, Reclaimed } from './defer-queue.ts'
export { Qsbr } from './qsbr.ts'
export type { QsbrHandle, QsbrOptions } from './qsbr.ts'
export type { QsbrReader } from './qsbr-reader.ts'
export type { QsbrWaitOptions } from './qsbr-wait.ts'
export { attach } from './attach.ts'
export type { Attached, AttachOptions } from './attach.ts'
export type { SharedHandle } from './share.ts'
