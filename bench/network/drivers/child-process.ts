// `process.send` and the 'message' event, as between a parent and a child of `fork`.
import childProcess from 'node:child_process'
import { once } from 'node:events'
import net, { type Socket } from 'node:net'
import { Inbox, Window, withJson } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'

/** The two ends are siblings. So each makes a Unix socket its channel, with the call by which a forked Node does. */
function adopt(socket: Socket): void {
  const open = Reflect.get(childProcess, '_forkChild') as (descriptor: number, serialization: string) => void
  open((Reflect.get(socket, '_handle') as { fd: number }).fd, 'advanced')
}

serve(
  withJson(async ({ role, path }) => {
    const [inbox, window] = [new Inbox(), new Window()]
    const start = (socket: Socket): void => {
      adopt(socket)
      process.on('message', (message: Uint8Array) => inbox.deliver(message, socket))
    }
    if (role === 'server') await once(net.createServer({ pauseOnConnect: true }, start).listen(path), 'listening')
    else {
      const socket = net.connect(path!).pause()
      await once(socket, 'connect')
      start(socket)
    }
    return {
      receive: inbox.receive,
      post: (message) => void process.send!(message),
      send(message) {
        if (!window.fills(message.length)) return void process.send!(message)
        return window.turn(new Promise((resolve) => process.send!(message, resolve)))
      },
    }
  }),
)
