import { randomUUID } from 'node:crypto'
import { threadId } from 'node:worker_threads'
import type { EncodedPort, SharedHandle } from '../queue/encoded-port.ts'
import { WorkerProxy } from './worker-proxy.ts'
import { SHARED_KIND } from './records.ts'
import type { Hello } from './records.ts'

/** How each open communicator that this thread has shared takes a hello. */
const shared = new Map<string, (hello: Hello) => void>()

function greet(value: Partial<Hello> | undefined): void {
  if (value?.kind === SHARED_KIND) shared.get(value.id as string)?.(value as Hello)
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
  port.beforeFlush(() => proxies.forEach((proxy) => proxy.catchUp()))
  port.afterEnd((error) => {
    shared.delete(id)
    if (shared.size === 0) process.off('workerMessage', greet)
    // The proxies stay, since what is queued can still be read.
    for (const proxy of proxies) proxy.ended(error)
  })
  const { wire, connection } = port.core.settings
  return Object.freeze({ kind: SHARED_KIND, id, thread: threadId, wire, sendBytes: connection.sendBytes })
}
