// `node:net` and `node:tls`, batched by hand: each message has a 4-byte length before it.
import { once } from 'node:events'
import net, { type AddressInfo, type Socket } from 'node:net'
import tls from 'node:tls'
import { Inbox, withJson, type Endpoint } from '../end/endpoint.ts'
import { serve } from '../end/serve.ts'
import type { Job } from '../protocol.ts'

const HEADER = 4
const SLAB = 256 * 1024
/** Messages this large are written in place. */
const LARGE = 32 * 1024
/** Bytes that may wait in a socket before the sender waits for `drain`. */
const HIGH_WATER = 1024 * 1024

class Writer {
  readonly sockets: Socket[] = []
  #slab = Buffer.alloc(0)
  #start = 0
  #end = 0
  /** The one socket that the posted bytes are for. */
  #recipient: Socket | undefined
  readonly #flushPosted = (): void => {
    this.flush()
    this.#recipient = undefined
  }

  /** All that is posted to one socket in one callback leaves in one write. */
  post(message: Uint8Array, to = this.sockets[0]): void {
    if (this.#recipient === undefined) process.nextTick(this.#flushPosted)
    else if (this.#recipient !== to) this.flush()
    this.#recipient = to
    void this.send(message)
  }

  send(message: Uint8Array): Promise<unknown> | undefined {
    const large = message.length >= LARGE
    const full = this.#end + HEADER + (large ? 0 : message.length) > this.#slab.length
    if (full) {
      this.flush()
      this.#slab = Buffer.allocUnsafeSlow(SLAB)
      this.#start = this.#end = 0
    }
    this.#end = this.#slab.writeUInt32BE(message.length, this.#end)
    if (large) {
      for (const socket of this.sockets) socket.cork()
      this.flush()
      for (const socket of this.sockets) {
        socket.write(message)
        socket.uncork()
      }
    } else {
      this.#slab.set(message, this.#end)
      this.#end += message.length
    }
    return large || full ? this.#room() : undefined
  }

  flush(): void {
    if (this.#start === this.#end) return
    const batch = this.#slab.subarray(this.#start, this.#end)
    this.#start = this.#end
    if (this.#recipient) this.#recipient.write(batch)
    else for (const socket of this.sockets) socket.write(batch)
  }

  #room(): Promise<unknown> | undefined {
    const behind = this.sockets.filter((socket) => socket.writableLength >= HIGH_WATER)
    return behind.length > 0 ? Promise.all(behind.map((socket) => once(socket, 'drain'))) : undefined
  }
}

/** A message inside one chunk is a view of it; one that spans chunks is copied once, into a Buffer of its own. */
function read(socket: Socket, inbox: Inbox): void {
  let partialHeader: Buffer | undefined
  let spanning: Buffer | undefined
  let filled = 0
  socket.on('data', (chunk: Buffer) => {
    let at = 0
    if (partialHeader) {
      chunk = Buffer.concat([partialHeader, chunk])
      partialHeader = undefined
    } else if (spanning) {
      at = chunk.copy(spanning, filled)
      if ((filled += at) < spanning.length) return
      inbox.deliver(spanning, socket)
      spanning = undefined
    }
    while (at + HEADER <= chunk.length) {
      const start = at + HEADER
      at = start + chunk.readUInt32BE(at)
      if (at <= chunk.length) {
        inbox.deliver(chunk.subarray(start, at), socket)
      } else {
        spanning = Buffer.allocUnsafe(at - start)
        filled = chunk.copy(spanning, 0, start)
      }
    }
    if (at < chunk.length) partialHeader = chunk.subarray(at)
  })
}

async function open({ role, host, port, path, tls: pem }: Job): Promise<Endpoint> {
  const inbox = new Inbox()
  const writer = new Writer()
  const endpoint: Endpoint = {
    send: (message) => writer.send(message),
    post: (message, to) => writer.post(message, to as Socket | undefined),
    flush: () => writer.flush(),
    receive: inbox.receive,
  }
  const adopt = (socket: Socket): void => {
    writer.sockets.push(socket.setNoDelay())
    read(socket, inbox)
  }
  if (role === 'server') {
    const server = pem ? tls.createServer({ key: pem.key, cert: pem.certificate }, adopt) : net.createServer(adopt)
    await once(server.listen(path ? { path } : { host, port }), 'listening')
    return { ...endpoint, port: (server.address() as AddressInfo).port }
  }
  const socket = pem
    ? tls.connect({ host, port, ca: pem.certificate, servername: 'localhost' })
    : net.connect(path ? { path } : { host, port })
  await once(socket, pem ? 'secureConnect' : 'connect')
  adopt(socket)
  return endpoint
}

serve(withJson(open))
