import type { Link } from '../transport.ts'
import type { Broker } from './broker.ts'
import type { Connections } from './connections.ts'

/** What another wire adds to the transport. */
export interface MqttDialect {
  /** Opens a client's links in place of the transport's own dialer. */
  dialer?(connections: Connections): Dialer
  /** `left` is to be called whenever one of its links has ended. */
  clients(connections: Connections, accept: (link: Link) => void, left: () => void): DialectClients
}

export interface Dialer {
  connect(signal: AbortSignal): Promise<Link>
  close?(): void
}

/** A server's clients of another wire. They share its broker connection. */
export interface DialectClients {
  /** How many links they have. */
  readonly size: number
  /** From now on it opens no new link. */
  stopListening(): void
  /** Subscribes on a new connection. */
  serve(broker: Broker): Promise<void>
  /** Takes a message if it is on one of their topics, and says whether it was. */
  receive(broker: Broker, topic: string, piece: Buffer): boolean
}
