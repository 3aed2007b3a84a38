// The names that the manual's code blocks use without declaring them.
// oxlint-disable typescript/no-explicit-any
type Any = (...args: any[]) => any
type Communicator = import('net-queue').Communicator<any>
type Serializer<Value> = import('net-queue').Serializer<Value>

declare const queue: Communicator, server: Communicator, client: Communicator
declare const qsbr: import('net-queue/threads').Qsbr
declare const Worker: typeof import('node:worker_threads').Worker
declare const worker: import('node:worker_threads').Worker
declare const workerData: any
declare const test: Any, expect: Any, beforeEach: Any, afterEach: Any

// What stands for the reader's own code.
declare const key: string, certificate: string, username: string, password: string
declare const tokens: { owner(credentials: unknown): Promise<string> }
declare const spare: number[], current: Int32Array, fresh: number, tables: unknown[], jobs: unknown[]
declare const run: Any, answer: Any
declare class Point {}
declare class Order {}
