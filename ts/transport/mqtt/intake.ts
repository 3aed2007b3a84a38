// Reading a broker's socket. The mqtt package allocates every incoming byte twice, and collecting that garbage costs
// more than the network does. So QoS 0 messages are taken out here, in memory that is used again; it gets the rest.
import type { ClientRequest } from 'node:http'
import net from 'node:net'
import tls from 'node:tls'
import mqtt, { type IClientOptions, type MqttClient } from 'mqtt'
import type { ClientOptions } from 'ws'

const SCRATCH_SIZE = 1 << 20
/** The first byte of a PUBLISH at QoS 0 that is not retained. */
const LIVE_PUBLISH = 0x30
/** A longer packet, which cannot be ours, is left to the package. */
const LONGEST = (4 << 20) + (1 << 17)
/** Options with which the package has to make the connection, or to see every message. */
const SPECIAL = ['socksProxy', 'unixSocket', 'auth', 'query'] as const

/** Every read is consumed before the next one, so all sockets share this. */
let scratch: Buffer | undefined

/** The payload is valid only until this returns. */
export type Deliver = (topic: string, payload: Buffer) => void

/** Cuts a byte stream into packets, and sends each one way or the other. */
export class Intake {
  readonly #hasProperties: boolean
  readonly #deliver: Deliver
  readonly #forward: (bytes: Buffer) => void
  /** The fixed header so far, and the length that it gives. */
  #head: number[] = []
  #length = 0
  /** Bytes of the body that are still to come, once the header is whole. */
  #left = 0
  #ours = false
  /** Where a body that spans reads is put together. The collector may take it between packets. */
  #spare: WeakRef<Buffer> | undefined
  #body: Buffer | undefined

  constructor(version: number | undefined, deliver: Deliver, forward: (bytes: Buffer) => void) {
    this.#hasProperties = version === 5
    this.#deliver = deliver
    this.#forward = forward
  }

  push(bytes: Buffer): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#left === 0) {
        this.#header(bytes[at++])
        continue
      }
      const part = bytes.subarray(at, at + this.#left)
      const offset = this.#length - this.#left
      at += part.length
      this.#left -= part.length
      if (!this.#ours) this.#forward(Buffer.from(part))
      else if (part.length === this.#length) this.#publish(part)
      else this.#assemble(part, offset)
    }
  }

  #header(byte: number): void {
    const size = this.#head.push(byte)
    if (size === 1) return void (this.#length = 0)
    this.#length += (byte & 0x7f) * 128 ** (size - 2)
    // A length has four bytes at most. The package reports one that goes on.
    if (byte > 0x7f && size < 5) return
    this.#left = this.#length
    this.#ours = this.#head[0] === LIVE_PUBLISH && this.#length >= 2 && this.#length <= LONGEST
    if (!this.#ours) this.#forward(Buffer.from(this.#head))
    this.#head = []
  }

  #assemble(part: Buffer, offset: number): void {
    if (offset === 0) {
      this.#body = this.#spare?.deref()
      if (!this.#body || this.#body.length < this.#length) {
        this.#spare = new WeakRef((this.#body = Buffer.allocUnsafeSlow(this.#length + (this.#length >> 2))))
      }
    }
    const body = this.#body!
    body.set(part, offset)
    if (this.#left > 0) return
    this.#body = undefined
    this.#publish(body.subarray(0, this.#length))
  }

  /** A malformed one is dropped. */
  #publish(body: Buffer): void {
    const topicEnd = 2 + body.readUInt16BE(0)
    let start = topicEnd
    if (this.#hasProperties) {
      let skip = 0
      for (let scale = 1, byte = 0x80; byte > 0x7f; scale *= 128) {
        if (start >= body.length) return
        skip += ((byte = body[start++]) & 0x7f) * scale
      }
      start += skip
    }
    if (start <= body.length) this.#deliver(body.toString('utf8', 2, topicEnd), body.subarray(start))
  }
}

/** Starts a connection. `deliver` gets every message that was not retained, and `watch` the socket. */
export function connect(options: IClientOptions, deliver: Deliver, watch: (socket: net.Socket) => void): MqttClient {
  const given = (options.wsOptions ?? {}) as ClientOptions
  const { finishRequest = (request: ClientRequest) => request.end() } = given
  const wsOptions: ClientOptions = {
    ...given,
    finishRequest: (request, webSocket) => finishRequest(request.once('socket', watch), webSocket),
  }
  const plain = options.protocol === 'mqtt' && options.key === undefined
  const special = SPECIAL.some((name) => options[name] !== undefined) || options.properties?.topicAliasMaximum
  const client =
    special || !(plain || ('secureContext' in options && options.protocol === 'mqtts'))
      ? mqtt.connect({ ...options, wsOptions })
      : new mqtt.MqttClient(() => dial(options, plain, deliver), options)
  if (client.stream instanceof net.Socket) watch(client.stream)
  return client.on('message', (topic, payload, { retain }) => retain || deliver(topic, payload))
}

function dial(options: IClientOptions, plain: boolean, deliver: Deliver): net.Socket {
  const buffer = (scratch ??= Buffer.allocUnsafeSlow(SCRATCH_SIZE))
  const intake = new Intake(options.protocolVersion, deliver, (bytes) => socket.push(bytes))
  const callback = (count: number): boolean => {
    intake.push(buffer.subarray(0, count))
    return true
  }
  const target = { host: options.host, port: options.port!, onread: { buffer, callback } }
  const socket = plain
    ? net.connect(target)
    : tls.connect({ ...(options as tls.ConnectionOptions), path: undefined, ...target })
  return socket
}
