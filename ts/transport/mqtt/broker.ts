import { randomBytes } from 'node:crypto'
import { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { ConnectionOptions } from 'node:tls'
import mqtt, { type IClientOptions, type MqttClient } from 'mqtt'
import { timeout } from '../../base/clock.ts'
import { NetQueueError } from '../../base/errors.ts'
import type { TransportSettings } from '../options.ts'
import { connectFailed, END_TIMEOUT, hostAndPort, linkBroke } from '../link.ts'
import { tlsFailure } from '../tls/security.ts'
import { connect, type Deliver } from './intake.ts'

/** CONNACK codes of MQTT 3.1.1 and 5 that say "not you", and those that say "not like this". */
const REFUSED_USER = new Set([4, 5, 134, 135, 138, 140])
const REFUSED_PROTOCOL = new Set([1, 2, 129, 130, 132, 133, 144, 154])
const NOT_AUTHORIZED = 135
const PACKET_TOO_LARGE = 149

/** 23 letters and digits: the longest client identifier that every broker must accept. */
export const randomClientId = (): string => `nq${randomBytes(11).toString('hex').slice(1)}`

/** The options of the `mqtt` package for these settings. Reconnecting and resubscribing are ours to do. */
export function brokerOptions(settings: TransportSettings, tls: ConnectionOptions | undefined): IClientOptions {
  const given = settings.mqtt.options as IClientOptions
  const options: IClientOptions = {
    protocol: 'mqtt',
    keepalive: Math.min(Math.max(Math.ceil(settings.session.keepAlive / 500), 10), 0xffff),
    connectTimeout: 10_000,
    ...given,
    host: settings.host,
    port: settings.port,
    clean: true,
    manualConnect: false,
    reconnectPeriod: 0,
    resubscribe: false,
    queueQoSZero: false,
    timerVariant: {
      set: (tick, period) => Number(setInterval(tick as () => void, period).unref()),
      clear: clearInterval,
    },
  }
  if (!tls) return options
  if (!given.protocol?.startsWith('ws')) return { ...options, ...(tls as IClientOptions), protocol: 'mqtts' }
  return { ...options, protocol: 'wss', wsOptions: { ...given.wsOptions, ...tls } as IClientOptions['wsOptions'] }
}

/** One connection to the broker. It never reconnects, and each of its promises rejects when it ends. */
export class Broker {
  /** The broker, for error messages. */
  readonly remote: string
  /** Resolves when the broker has admitted us. */
  readonly connected: Promise<void>
  /** Resolves with the reason once the connection is over. */
  readonly closed: Promise<NetQueueError>
  /** Why it is over, once it is. */
  failure: NetQueueError | undefined
  /** Receives every message that was not retained. */
  onMessage: Deliver = () => {}
  readonly #client: MqttClient
  #over!: (reason: NetQueueError) => void
  #admitted = false
  #closing = false

  constructor(options: IClientOptions) {
    this.remote = `the MQTT broker at ${hostAndPort(options.host, options.port)}`
    this.closed = new Promise((resolve) => (this.#over = resolve))
    const deliver: Deliver = (topic, payload) => this.failure ?? this.onMessage(topic, payload)
    const client = (this.#client = connect({ clientId: randomClientId(), ...options }, deliver))
    if (client.stream instanceof Socket) client.stream.setNoDelay(true).unref()
    this.connected = this.until(new Promise((resolve) => client.once('connect', () => resolve())))
    this.connected.catch(() => {})
    // Listening on the stream as well catches the errors without a `code`, which the package swallows.
    client.stream.on('error', (error) => this.destroy(this.#explain(error)))
    client.on('error', (error) => this.destroy(this.#explain(error)))
    client.on('disconnect', ({ reasonCode = 0 }) => {
      const reason = (mqtt.ReasonCodes as Record<number, string>)[reasonCode] ?? reasonCode
      this.destroy(this.#broken(`it said "${reason}"`))
    })
    client.on('close', () => {
      const hint = this.#admitted ? '' : ' without an MQTT answer; check host, port and security'
      this.destroy(this.#broken(`it hung up${hint}`))
    })
    client.once('connect', () => (this.#admitted = true))
  }

  /** The longest packet that the broker says it takes. Only MQTT 5 has a way to say so. */
  get packetLimit(): number {
    return this.#client.serverProperties?.maximumPacketSize ?? Infinity
  }

  /** `work`, unless the connection ends first. */
  until<T>(work: Promise<T>): Promise<T> {
    return Promise.race([work, this.closed.then((reason) => Promise.reject(reason))])
  }

  /** Waits for `time` milliseconds, or for `event` if that is sooner. */
  async wait(time: number, event: Promise<unknown> = this.closed): Promise<void> {
    await this.until(Promise.race([event, sleep(time, undefined, { ref: false })]))
    if (this.failure) throw this.failure
  }

  /** Resolves once the broker has granted every filter. */
  subscribe(filters: string[]): Promise<void> {
    return this.until(
      new Promise((resolve) => {
        this.#client.subscribe(filters, { qos: 0 }, (error, _, answer) => {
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

  /** Publishes at QoS 0. The payload must not change until it has been written. `room` says that the socket takes more. */
  publish(topic: string, payload: Buffer, room?: (error?: Error) => void): void {
    if (this.failure === undefined && !this.#closing) this.#client.publish(topic, payload, room)
  }

  /** Publishes at QoS 1, which lets an MQTT 5 broker say no. `taken` is called if it acknowledges. */
  publishChecked(topic: string, payload: Buffer, taken: () => void = () => {}): void {
    if (this.failure !== undefined || this.#closing) return
    if (this.#client.serverProperties?.maximumQoS === 0) return this.publish(topic, payload)
    this.#client.publish(topic, payload, { qos: 1 }, (error) => {
      if (!error) taken()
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
    this.#client.end(true)
    this.#client.stream.destroy()
  }

  #broken(cause: unknown): NetQueueError {
    return (this.#admitted ? linkBroke : connectFailed)(this.remote, cause)
  }

  #explain(cause: Error): NetQueueError {
    const code = 'code' in cause ? cause.code : undefined
    if (typeof code !== 'number') return tlsFailure(cause, this.remote) ?? this.#broken(cause)
    const said = `${this.remote} (${cause.message})`
    if (this.#admitted) return this.#broken(cause)
    if (REFUSED_USER.has(code)) {
      const advice = 'check username and password in mqtt.options, and the ACL'
      return new NetQueueError('UNAUTHORIZED', `not admitted by ${said}; ${advice}`, { cause })
    }
    if (REFUSED_PROTOCOL.has(code)) {
      const advice = 'check port, security and mqtt.options.protocolVersion'
      return new NetQueueError('PROTOCOL', `cannot speak MQTT with ${said}; ${advice}`, { cause })
    }
    if (code !== PACKET_TOO_LARGE) return this.#broken(cause)
    return new NetQueueError('TOO_LARGE', `the CONNECT packet is too large for ${said}`, { cause })
  }
}
