// A proxy on loopback, or between two Unix sockets, that breaks links on purpose.
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

export class FaultyProxy {
  /** Links that it has cut. */
  cuts = 0
  /** Links that it has accepted. */
  links = 0
  /** Bytes that it has passed on, in both directions. */
  passed = 0
  port = 0
  /** Gives each new link the number of bytes after which it is cut. */
  allowance: () => number = () => Infinity
  /** While true, new links are accepted and never answered. */
  deaf = false
  #target: number | string
  #pairs = new Set<{ sockets: Socket[]; swallow: boolean }>()
  #server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => this.#accept(socket))

  private constructor(target: number | string) {
    this.#target = target
  }

  static async start(target: number): Promise<FaultyProxy> {
    const proxy = new FaultyProxy(target)
    await once(proxy.#server.listen(0, '127.0.0.1'), 'listening')
    proxy.port = (proxy.#server.address() as AddressInfo).port
    return proxy
  }

  /** It passes on bytes and no descriptors, so its links never move to shared memory. */
  static async at(path: string, target: string): Promise<FaultyProxy> {
    const proxy = new FaultyProxy(target)
    await once(proxy.#server.listen(path), 'listening')
    return proxy
  }

  /** Cuts every link now. */
  cut(): void {
    for (const { sockets } of this.#pairs) for (const socket of sockets) socket.destroy()
  }

  /** From now on, the links that exist swallow everything, their closes too. */
  blackHole(): void {
    for (const pair of this.#pairs) pair.swallow = true
  }

  stop(): void {
    this.#server.close()
    this.cut()
  }

  #accept(near: Socket): void {
    const target = typeof this.#target === 'string' ? { path: this.#target } : { port: this.#target, host: '127.0.0.1' }
    const far = connect({ ...target, noDelay: true, allowHalfOpen: true })
    const pair = { sockets: [near, far], swallow: this.deaf }
    let left = this.allowance()
    this.links++
    this.#pairs.add(pair)
    for (const [from, to] of [pair.sockets, [far, near]]) {
      from.on('error', () => {})
      from.on('end', () => pair.swallow || to.end())
      from.on('close', (failed) => {
        if (!pair.swallow && failed) to.destroy()
        if (near.destroyed && far.destroyed) this.#pairs.delete(pair)
      })
      to.on('drain', () => from.resume())
      from.on('data', (bytes: Buffer) => {
        if (pair.swallow || left < 0) return
        this.passed += Math.min(bytes.length, left)
        if (bytes.length <= left) {
          left -= bytes.length
          if (!to.write(bytes)) from.pause()
          return
        }
        to.write(bytes.subarray(0, left), () => pair.sockets.forEach((socket) => socket.destroy()))
        left = -1
        this.cuts++
      })
    }
  }
}
