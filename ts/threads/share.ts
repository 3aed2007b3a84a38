import { randomUUID } from 'node:crypto'
import { threadId } from 'node:worker_threads'
import { systemClock } from '../base/clock.ts'
import type { EncodedPort, SharedHandle } from '../queue/encoded-port.ts'
import { HELLO_KIND, type Hello, SHARED_KIND } from './records.ts'
import { WorkerProxy } from './worker-proxy.ts'

/** How often a communicator that has ended looks whether its last message has been read. */
const DRAIN_CHECK_MS = 200

/** How each open communicator that this thread has shared takes a hello. */
const shared = new Map<string, (hello: Hello) => void>()

function greet(hello: Hello | undefined): void {
  if (hello?.kind === HELLO_KIND) shared.get(hello.id)?.(hello)
}

/** @internal Serves the communicator behind `port` to every thread that attaches with the handle. */
export function share(port: EncodedPort): SharedHandle {
  const id = randomUUID()
  const proxies = new Set<WorkerProxy>()
  if (shared.size === 0) process.on('workerMessage', greet)
  shared.set(id, (hello) => {
    const proxy: WorkerProxy = new WorkerProxy(port, hello, () => proxies.delete(proxy))
    proxies.add(proxy)
  })
  // The proxies stay for as long as something can be read, or may yet be given back.
  const checkDrained = (): void => {
    if (port.empty && [...proxies].every((proxy) => !proxy.reading)) proxies.forEach((proxy) => proxy.drained())
    else if (proxies.size > 0) systemClock.after(DRAIN_CHECK_MS, checkDrained)
  }
  port.beforeFlush(() => proxies.forEach((proxy) => proxy.catchUp()))
  port.afterEnd((error) => {
    shared.delete(id)
    if (shared.size === 0) process.off('workerMessage', greet)
    for (const proxy of proxies) proxy.ended(error)
    checkDrained()
  })
  const { wire, connection } = port.core.settings
  return Object.freeze({ kind: SHARED_KIND, id, thread: threadId, wire, sendBytes: connection.sendBytes })
}
