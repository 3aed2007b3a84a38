import type { Socket } from 'node:net'
import mqtt, { type IClientOptions, type MqttClient } from 'mqtt'
import { timeout } from '../../base/clock.ts'
import { NetQueueError } from '../../base/errors.ts'
import { connectFailed, END_TIMEOUT, hostAndPort, linkBroke } from '../link.ts'
import { nobodyListens } from '../redial.ts'
import { refuseSelfConnection } from '../self-connection.ts'
import { tlsFailure } from '../tls/security.ts'
import { connect, type Deliver } from './intake.ts'
import { KeepAlive } from './keep-alive.ts'
import { randomClientId } from './options.ts'

/** CONNACK codes of MQTT 3.1.1 and 5 that say "not you", and those that say "not like this". */
const REFUSED_USER = new Set([4, 5, 134, 135, 138, 140])
const REFUSED_PROTOCOL = new Set([1, 2, 129, 130, 132, 133, 144, 154])
const REFUSED_VERSION = new Set([1, 132])
const NO_SUBSCRIBERS = 16
const NOT_AUTHORIZED = 135
const INVALID_TOPIC = 144
const PACKET_TOO_LARGE = 149

export function lacksVersion5(remote: string, cause?: Error): NetQueueError {
  const advice = 'set mqtt.options.protocolVersion to 4, which is MQTT 3.1.1'
  return new NetQueueError('PROTOCOL', `cannot speak MQTT 5 with ${remote}, which lacks that version; ${advice}`, {
    cause,
  })
}

/** One connection to the broker. It never reconnects, and each of its promises rejects when it ends. */
export class Broker {
  /** The broker, for error messages. */
  readonly remote: string
  readonly options: IClientOptions
  /** Resolves when the broker has admitted us. */
  readonly connected: Promise<void>
  /** Resolves with the reason once the connection is over. */
  readonly closed: Promise<NetQueueError>
  /** Why it is over, once it is. */
  failure: NetQueueError | undefined
  /** Whether it ended because the broker closed it without an answer to CONNECT. */
  hungUp = false
  /** Receives every message that was not retained. */
  onMessage: Deliver = () => {}
  readonly #client: MqttClient
  #over!: (reason: NetQueueError) => void
  /** Ends each `until` that is under way. */
  readonly #waiting = new Set<(reason: NetQueueError) => void>()
  #socket: Socket | undefined
  #keepAlive: KeepAlive | undefined
  /** The filters that the broker has yet to answer for. */
  #subscribing: string[] = []
  #lastPuback: number | undefined
  #admitted = false
  #closing = false

  constructor(options: IClientOptions) {
    this.remote = `the MQTT broker at ${hostAndPort(options.host, options.port)}`
    this.options = options
    this.closed = new Promise((resolve) => (this.#over = resolve))
    const deliver: Deliver = (topic, payload) => this.failure ?? this.onMessage(topic, payload)
    const client = (this.#client = connect({ clientId: randomClientId(), ...options }, deliver, this.#watch))
    this.connected = this.until(new Promise((resolve) => client.once('connect', () => resolve())))
    this.connected.catch(() => {})
    // Listening on the stream as well catches the errors without a `code`, which the package swallows.
    client.stream.on('error', (error) => this.destroy(this.#explain(error)))
    client.on('error', (error) => this.destroy(this.#explain(error)))
    client.on('disconnect', ({ reasonCode = 0 }) => {
      const reason = (mqtt.ReasonCodes as Record<number, string>)[reasonCode] ?? reasonCode
      this.destroy(this.#broken(`it said "${reason}"`))
    })
    client.on('close', () => this.destroy(this.#hangUp()))
    let packets = 0
    client.on('packetreceive', (packet) => {
      packets++
      if (packet.cmd === 'pingresp') this.#keepAlive?.answered()
      else if (packet.cmd === 'puback') this.#lastPuback = packet.reasonCode
    })
    client.once('connect', () => {
      this.#admitted = true
      if (!client.keepalive || this.failure) return
      this.#keepAlive = new KeepAlive(client.keepalive, {
        received: () => packets + (this.#socket?.bytesRead ?? 0),
        ping: () => this.#closing || client.sendPing(),
        lost: (silence) => this.destroy(this.#broken(`it was silent for ${silence} ms`)),
      })
    })
  }

  /** The longest packet that the broker says it takes. Only MQTT 5 has a way to say so. */
  get packetLimit(): number {
    return this.#client.serverProperties?.maximumPacketSize ?? Infinity
  }

  /** `work`, unless the connection ends first. */
  until<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure) reject(this.failure)
      else this.#waiting.add(reject)
      void work.then(resolve, reject).then(() => this.#waiting.delete(reject))
    })
  }

  /** Waits for `time` milliseconds, or for `event` if that is sooner. */
  async wait(time: number, event?: Promise<unknown>): Promise<void> {
    await this.until(
      new Promise((resolve) => {
        timeout(resolve, time).unref()
        void event?.then(resolve)
      }),
    )
    if (this.failure) throw this.failure
  }

  /** Resolves once the broker has granted every filter. */
  subscribe(filters: string[], qos: 0 | 1 = 0): Promise<void> {
    this.#subscribing = filters
    return this.until(
      new Promise((resolve) => {
        this.#client.subscribe(filters, { qos }, (error, _, answer) => {
          if (!error || answer) this.#subscribing = []
          if (!error) return resolve()
          const denied = filters.filter((_filter, index) => Number(answer?.granted[index]) >= 0x80)
          if (denied.length > 0) this.destroy(this.denied(`a subscription to ${denied.join(' and ')}`))
        })
      }),
    )
  }

  /** Starts or stops a subscription that we can do without. Resolves once the broker has answered, even with a no. */
  overhear(filter: string, on: boolean): Promise<unknown> {
    const asked: Promise<unknown> = on ? this.#client.subscribeAsync(filter) : this.#client.unsubscribeAsync(filter)
    return this.until(asked.catch(() => {}))
  }

  /**
   * Publishes at QoS 0. The payload must not change until it has been written. A sender that has no window passes
   * `room`, which is called when the socket takes more.
   */
  publish(topic: string, payload: Buffer, room?: (error?: Error) => void): void {
    if (this.failure !== undefined || this.#closing) return
    if (room && this.#keepAlive) this.#keepAlive.unpaced += payload.length
    this.#client.publish(topic, payload, room)
  }

  /** Publishes at QoS 1, which lets an MQTT 5 broker say no. `taken` hears if it has said that nobody subscribes. */
  publishChecked(topic: string, payload: Buffer, taken?: (unheard: boolean) => void): void {
    if (this.failure !== undefined || this.#closing) return
    if (this.#client.serverProperties?.maximumQoS === 0) return this.publish(topic, payload)
    this.#client.publish(topic, payload, { qos: 1 }, (error) => {
      if (!error) taken?.(this.#lastPuback === NO_SUBSCRIBERS)
      else if ('code' in error && error.code === NOT_AUTHORIZED) this.destroy(this.denied(`publishing to ${topic}`))
    })
  }

  /** Writes bytes that are not a whole packet. Nothing can be published afterwards. */
  writeRaw(bytes: Buffer): void {
    this.#client.stream.write(bytes)
  }

  denied(what: string): NetQueueError {
    return new NetQueueError('UNAUTHORIZED', `access denied: ${this.remote} refuses ${what}; check its ACL`)
  }

  /** Writes what was published and disconnects, so that the will is not sent. */
  close(): void {
    if (this.failure !== undefined || this.#closing) return
    if (!this.#client.connected) return this.destroy()
    this.#closing = true
    const deadline = timeout(() => this.destroy(), END_TIMEOUT).unref()
    void this.closed.then(() => deadline.close())
    this.#client.end()
  }

  /** Closes now, which makes the broker publish the will. */
  destroy(reason: NetQueueError = this.#broken('it was closed')): void {
    if (this.failure !== undefined) return
    this.failure = reason
    this.#over(reason)
    for (const reject of this.#waiting) reject(reason)
    this.#keepAlive?.stop()
    this.#client.end(true)
    this.#client.stream.destroy()
    // A WebSocket would wait for the broker to answer its close.
    this.#socket?.destroy()
  }

  readonly #watch = (socket: Socket): void => {
    this.#socket = socket.setNoDelay(true).unref()
    socket.once('connect', () => {
      try {
        refuseSelfConnection(socket)
      } catch {
        // A TLS socket has no reset, but closing it with its own hello unread has that effect.
        this.destroy(this.#broken(nobodyListens('connect ECONNREFUSED')))
      }
    })
  }

  #hangUp(cause?: Error): NetQueueError {
    if (this.failure) return this.failure
    this.hungUp = !this.#admitted
    if (this.hungUp)
      return this.#broken(new Error('it hung up without an MQTT answer; check host, port and security', { cause }))
    if (this.#subscribing.length === 0) return this.#broken(cause ?? 'it hung up')
    const advice = 'check mqtt.topicPrefix and the ACL'
    return this.#broken(`it hung up on a subscription to ${this.#subscribing.join(' and ')}; ${advice}`)
  }

  #broken(cause: unknown): NetQueueError {
    return (this.#admitted ? linkBroke : connectFailed)(this.remote, cause)
  }

  #explain(cause: Error): NetQueueError {
    const code = 'code' in cause ? cause.code : undefined
    if (code === 'ECONNRESET' || code === 'EPIPE') return this.#hangUp(cause)
    if (typeof code !== 'number') return tlsFailure(cause, this.remote) ?? this.#broken(cause)
    const said = `${this.remote} (${cause.message})`
    if (this.#admitted) return this.#broken(cause)
    if (REFUSED_USER.has(code)) {
      const advice = 'check username and password in mqtt.options, and the ACL'
      return new NetQueueError('UNAUTHORIZED', `not admitted by ${said}; ${advice}`, { cause })
    }
    if (REFUSED_VERSION.has(code) && this.options.protocolVersion === 5) return lacksVersion5(this.remote, cause)
    if (REFUSED_PROTOCOL.has(code)) {
      const advice =
        code === INVALID_TOPIC ? 'check mqtt.topicPrefix' : 'check port, security and mqtt.options.protocolVersion'
      return new NetQueueError('PROTOCOL', `cannot speak MQTT with ${said}; ${advice}`, { cause })
    }
    if (code !== PACKET_TOO_LARGE) return this.#broken(cause)
    return new NetQueueError('TOO_LARGE', `the CONNECT packet is too large for ${said}`, { cause })
  }
}
