import type { IClientOptions } from 'mqtt'
import { ConnectionError, NetQueueError, reasonOf } from '../../base/errors.ts'
import type { TransportSettings } from '../options.ts'
import { clientTls } from '../tls/node-options.ts'
import type { TransportEvents } from '../transport.ts'
import { Broker, brokerOptions } from './broker.ts'
import { PieceSize } from './piece-size.ts'

/** The broker connections of one transport, and what they have learnt about the broker. */
export class Connections {
  readonly size: PieceSize
  /** The options for a new connection, with the TLS files as they stand. */
  readonly options: () => Promise<IClientOptions>
  readonly #open = new Set<Broker>()
  #closed = false

  constructor(settings: TransportSettings, events: TransportEvents) {
    this.size = new PieceSize(settings.connection.transportSize, events)
    const tls = clientTls(settings, events)
    this.options = async () => brokerOptions(settings, await tls?.latest())
  }

  open(options: IClientOptions): Broker {
    if (this.#closed) throw new ConnectionError('CLOSED', 'the communicator is closed')
    let broker: Broker
    try {
      broker = new Broker(options)
    } catch (cause) {
      throw new NetQueueError('PROTOCOL', `the mqtt package refuses mqtt.options: ${reasonOf(cause)}`, { cause })
    }
    this.#open.add(broker)
    void broker.closed.then(() => this.#open.delete(broker))
    return broker
  }

  /** Waits for every connection to end, after ending them now if `force`. */
  async close(force: boolean): Promise<void> {
    this.#closed = true
    this.size.close()
    if (force) for (const broker of this.#open) broker.destroy()
    await Promise.all([...this.#open].map((broker) => broker.closed))
  }
}
