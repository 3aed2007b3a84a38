import { once } from 'node:events'
import { chmodSync } from 'node:fs'
import type { Server, Socket } from 'node:net'
import { immediate } from '../../base/clock.ts'
import { claim, HAS_FILES } from './socket-file.ts'

/** Has a server of `node:net` listen at a path, which its `close` frees. Give it its listener of connections afterwards. */
export function listenAt(server: Server, path: string, mode: number, backlog: number): Promise<void> {
  return claim(path, async () => {
    const forAll = { readableAll: !HAS_FILES && (mode & 0o004) !== 0, writableAll: !HAS_FILES && (mode & 0o002) !== 0 }
    await once(server.listen({ path, backlog, exclusive: true, ...forAll }).unref(), 'listening')
    if (!HAS_FILES) return
    try {
      chmodSync(path, mode)
    } catch (error) {
      server.close()
      throw error
    }
    await dropWaiting(server)
  })
}

/** Node listens before the mode can be set, so those who have come meanwhile must connect again, if they may. */
async function dropWaiting(server: Server): Promise<void> {
  let waiting = true
  const drop = (socket: Socket): void => {
    waiting = true
    socket.destroy()
  }
  server.on('connection', drop)
  while (waiting) {
    waiting = false
    // The event loop looks at its sockets between two immediates.
    await new Promise((resolve) => immediate(() => immediate(resolve)))
  }
  server.off('connection', drop)
}
