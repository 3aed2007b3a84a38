import { connect, type Socket } from 'node:net'
import { until } from '../support/waiting.ts'

/** A plain socket that writes what a test tells it to, and collects the frames that come back. */
export class RawPeer {
  readonly socket: Socket
  readonly closed: Promise<unknown>
  #bytes = Buffer.alloc(0)

  constructor(t, target: number | Socket, ...frames: (Uint8Array | string)[]) {
    this.socket = typeof target === 'number' ? connect(target, '127.0.0.1') : target
    this.socket.on('error', () => {}).on('data', (bytes) => (this.#bytes = Buffer.concat([this.#bytes, bytes])))
    this.closed = new Promise((resolve) => this.socket.on('close', resolve))
    t.teardown(() => this.socket.destroy())
    this.send(...frames)
  }

  send(...frames: (Uint8Array | string)[]): void {
    if (frames.length > 0) this.socket.write(Buffer.concat(frames.map((frame) => Buffer.from(frame))))
  }

  /** The next whole frame, header included, that is not a heartbeat. */
  async next(): Promise<Buffer> {
    const length = () => (this.#bytes.length < 8 ? Infinity : 8 + this.#bytes.readUIntBE(2, 6))
    await until(() => this.#bytes.length >= length())
    const frame = this.#bytes.subarray(0, length())
    this.#bytes = this.#bytes.subarray(frame.length)
    return frame[0] === 7 ? this.next() : frame
  }

  async nextJson() {
    const frame = await this.next()
    return { kind: frame[0], ...JSON.parse(frame.subarray(8).toString()) }
  }
}
