import type { IClientOptions } from 'mqtt'
import { ConnectionError, NetQueueError, reasonOf } from '../../base/errors.ts'
import type { TransportSettings } from '../options.ts'
import { clientTls } from '../tls/node-options.ts'
import type { TransportEvents } from '../transport.ts'
import { Broker, lacksVersion5 } from './broker.ts'
import { brokerOptions } from './options.ts'
import { PieceSize } from './piece-size.ts'
import { hangsUpOnConnect } from './trials.ts'

/** The broker connections of one transport, and what they have learnt about the broker. */
export class Connections {
  readonly size: PieceSize
  readonly #settings: TransportSettings
  readonly #tls: ReturnType<typeof clientTls>
  readonly #open = new Set<Broker>()
  #everAdmitted = false
  #closed = false

  constructor(settings: TransportSettings, events: TransportEvents) {
    this.size = new PieceSize(settings.connection.transportSize, events, this.open)
    this.#settings = settings
    this.#tls = clientTls(settings, events)
  }

  /** The options for a new connection, with the TLS files as they stand. */
  async options(): Promise<IClientOptions> {
    return brokerOptions(this.#settings, await this.#tls?.latest())
  }

  readonly open = (options: IClientOptions): Broker => {
    if (this.#closed) throw new ConnectionError('CLOSED', 'the communicator is closed')
    let broker: Broker
    try {
      broker = new Broker(options)
    } catch (cause) {
      throw new NetQueueError('PROTOCOL', `mqtt.options cannot be used: ${reasonOf(cause)}`, { cause })
    }
    this.#open.add(broker)
    void broker.closed.then(() => this.#open.delete(broker))
    return broker
  }

  /** Waits until the broker admits this connection. If it hangs up instead, and always has, finds out on what. */
  async admission(broker: Broker): Promise<void> {
    try {
      await broker.connected
      this.#everAdmitted = true
    } catch (error) {
      throw (broker.hungUp && !this.#everAdmitted && (await this.#diagnose(broker))) || error
    }
  }

  /** Waits for every connection to end, after ending them now if `force`. */
  async close(force: boolean): Promise<void> {
    this.#closed = true
    this.size.close()
    if (force) for (const broker of this.#open) broker.destroy()
    await Promise.all([...this.#open].map((broker) => broker.closed))
  }

  async #diagnose({ options, remote }: Broker): Promise<NetQueueError | undefined> {
    const bare = { ...options, will: undefined }
    if (options.will && (await hangsUpOnConnect(this.open, options, bare))) {
      const rule = 'its ACL or its rules for topics forbid that, as nats-server does with spaces and, before 2.10, dots'
      const text = `${remote} hangs up on a last will under mqtt.topicPrefix "${this.#settings.mqtt.topicPrefix}"; ${rule}`
      return new NetQueueError('PROTOCOL', text)
    }
    const older = { ...bare, protocolVersion: 4, properties: undefined } as const
    if (options.protocolVersion === 5 && (await hangsUpOnConnect(this.open, bare, older))) return lacksVersion5(remote)
    return undefined
  }
}
