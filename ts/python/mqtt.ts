// The Python package's wire on MQTT: pieces of the byte stream at QoS 0, on c2s/<id> and s2c/<id>.
import { timeout } from '../base/clock.ts'
import { NetQueueError } from '../base/errors.ts'
import type { TransportSettings } from '../transport/options.ts'
import { FramedLink } from '../transport/framed-link.ts'
import { connectFailed } from '../transport/link.ts'
import { PythonPipe } from './pipe.ts'
import type { Link, Transport, TransportEvents } from '../transport/transport.ts'
import type { Broker } from '../transport/mqtt/broker.ts'
import type { Connections } from '../transport/mqtt/connections.ts'
import type { DialectClients, Dialer } from '../transport/mqtt/dialect.ts'
import { createMqttTransport } from '../transport/mqtt/index.ts'
import { nobodyListens } from '../transport/redial.ts'

const EVERY_CLIENT = 'c2s/+'
const CLIENT_TOPIC = /^c2s\/([0-9a-f]{8})([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{12})$/
/** The header of the frame that carries an ID. */
const ID_HEADER = '0000000000000010'
/**
 * An empty piece adds nothing to the stream, yet a Python server answers it with its ID. So a client can knock until
 * a server is there. Repeating its ID would not do: the second one is a goodbye.
 */
const KNOCK = Buffer.alloc(0)
const KNOCK_PERIOD = 100
/** How long one attempt knocks. */
const ANSWER_TIME = 2500
/**
 * How long a server keeps a new client waiting for its answer. In the Python package, one that arrives before the
 * client's sending thread has finished with its ID raises a KeyError there, and its futures never resolve.
 */
const ANSWER_DELAY = 200
/** Clients without a session that are remembered, so that each causes one warning. */
const MAX_STRAYS = 1024

/** The MQTT transport, with the Python wire added. */
export function createTransport(settings: TransportSettings, events: TransportEvents): Transport {
  return createMqttTransport(settings, events, {
    dialer: settings.wire === 'python' ? (connections) => new PythonMqttDialer(settings, connections) : undefined,
    clients: (connections, accept, left) => new PythonMqttClients(settings, events, connections, accept, left),
  })
}

/** Whether a piece can be the first of a stream that starts with these bytes, given in hex. */
function opens(piece: Buffer, start: string): boolean {
  return start.startsWith(piece.toString('hex', 0, start.length / 2))
}

interface Route {
  readonly broker: Broker
  readonly topic: string
  readonly remote: string
  /** The pipe will publish nothing more. */
  over(): void
}

class TopicPipe extends PythonPipe {
  readonly #route: Route
  readonly #connections: Connections
  #silent = false

  constructor(route: Route, settings: TransportSettings, connections: Connections) {
    super(route.remote, settings)
    this.#route = route
    this.#connections = connections
  }

  /** Publishes nothing for `time` milliseconds. */
  silence(time: number): void {
    this.#silent = true
    timeout(() => {
      this.#silent = false
      this.wake()
    }, time).unref()
  }

  protected advance(): void {
    if (this.writing || this.#silent) return
    const { broker, topic } = this.#route
    if (this.backlog.length > 0) {
      const most = this.#connections.size.limit(broker, topic)
      this.writePiece(most, (piece, written) => broker.publish(topic, piece, written))
    } else if (this.state === 'ending') this.finish()
  }

  protected release(): void {
    this.#route.over()
  }
}

/** A client's broker connection, from before its server has answered. */
interface Approach {
  readonly broker: Broker
  readonly pipe: TopicPipe
  readonly subscribed: Promise<void>
  readonly answer: Promise<void>
  answered: boolean
}

/** Opens a client's one link. */
class PythonMqttDialer implements Dialer {
  readonly #settings: TransportSettings
  readonly #connections: Connections
  readonly #hex: string
  /** It outlives an attempt, because a Python server answers only once, however late. */
  #approach: Approach | undefined

  constructor(settings: TransportSettings, connections: Connections) {
    this.#settings = settings
    this.#connections = connections
    this.#hex = settings.id.replaceAll('-', '')
  }

  async connect(signal: AbortSignal): Promise<Link> {
    const options = await this.#connections.options()
    signal.throwIfAborted()
    if (!this.#approach || this.#approach.broker.failure) this.#approach = this.#start(this.#connections.open(options))
    const approach = this.#approach
    const { broker, pipe } = approach
    await approach.subscribed
    // Ending before `connectTimeout` does lets the caller report this reason.
    let left = Math.min(ANSWER_TIME, this.#settings.session.connectTimeout / 2)
    for (; left > 0 && !approach.answered && !signal.aborted; left -= KNOCK_PERIOD) {
      broker.publish(`c2s/${this.#hex}`, KNOCK)
      await broker.wait(Math.min(left, KNOCK_PERIOD), approach.answer)
    }
    signal.throwIfAborted()
    if (!approach.answered) {
      const advice = "start one, or give a Node server the wire option 'python'; and use an id that it does not hold"
      throw connectFailed(pipe.remote, nobodyListens(`no server answers; ${advice}`))
    }
    this.#approach = undefined
    return new FramedLink(pipe, this.#settings.connection)
  }

  close(): void {
    this.#approach?.broker.destroy()
  }

  #start(broker: Broker): Approach {
    const topic = `c2s/${this.#hex}`
    const route = { broker, topic, remote: `the Python-wire server at ${broker.remote}`, over: () => broker.close() }
    const pipe = new TopicPipe(route, this.#settings, this.#connections)
    void broker.closed.then((reason) => pipe.finish(reason))
    const subscribed = this.#connections.admission(broker).then(() => {
      this.#connections.size.check(broker, topic)
      return broker.subscribe([`s2c/${this.#hex}`])
    })
    const answer = new Promise<void>((resolve) => {
      broker.onMessage = (_topic, piece) => {
        // Anything else is meant for an earlier client with this ID.
        approach.answered ||= opens(piece, ID_HEADER)
        if (!approach.answered) return
        pipe.receive(piece)
        resolve()
      }
    })
    const approach: Approach = { broker, pipe, subscribed, answer, answered: false }
    return approach
  }
}

/** A server's Python clients, on the broker connection that its own kind use. */
class PythonMqttClients implements DialectClients {
  readonly #settings: TransportSettings
  readonly #events: TransportEvents
  readonly #connections: Connections
  readonly #accept: (link: Link) => void
  readonly #left: () => void
  /** By the client's topic. */
  readonly #pipes = new Map<string, TopicPipe>()
  readonly #strays = new Set<string>()
  #mismatched = false
  #listening = true

  /** `left` is called whenever a link has ended. */
  constructor(
    settings: TransportSettings,
    events: TransportEvents,
    connections: Connections,
    accept: (link: Link) => void,
    left: () => void,
  ) {
    this.#settings = settings
    this.#events = events
    this.#connections = connections
    this.#accept = accept
    this.#left = left
  }

  get size(): number {
    return this.#pipes.size
  }

  stopListening(): void {
    this.#listening = false
  }

  /** Listens on a new connection. */
  async serve(broker: Broker): Promise<void> {
    const { wire, mqtt, security } = this.#settings
    if (wire === 'python') {
      void broker.closed.then((reason) => this.#pipes.forEach((pipe) => pipe.finish(reason)))
      return broker.subscribe([EVERY_CLIENT])
    }
    // Only to point out a forgotten option. A server that has been set up for a shared or guarded broker keeps to its
    // own topics: other traffic is not its business there, and some brokers hang up on a forbidden subscription.
    const plain = mqtt.topicPrefix === 'net-queue' && Object.keys(mqtt.options).length === 0 && !security
    if (plain && !this.#mismatched) await broker.overhear(EVERY_CLIENT, true)
  }

  /** Takes a message if it is on a Python client's topic, and says whether it was. */
  receive(broker: Broker, topic: string, piece: Buffer): boolean {
    const known = this.#pipes.get(topic)
    const parts = known || !topic.startsWith('c2s/') ? undefined : CLIENT_TOPIC.exec(topic)?.slice(1)
    if (known) known.receive(piece)
    else if (parts && this.#listening) this.#meet(broker, topic, parts, piece)
    return known !== undefined || parts !== undefined
  }

  #meet(broker: Broker, topic: string, parts: string[], piece: Buffer): void {
    const remote = `the client on ${topic}`
    const hex = parts.join('')
    if (this.#settings.wire !== 'python') return this.#mismatch(broker, remote)
    if (piece.length === 0) return broker.publish(`s2c/${hex}`, KNOCK)
    if (!opens(piece, ID_HEADER + hex)) return this.#stray(topic, remote)

    const over = (): void => {
      this.#pipes.delete(topic)
      this.#left()
    }
    const pipe = new TopicPipe({ broker, topic: `s2c/${hex}`, remote, over }, this.#settings, this.#connections)
    pipe.silence(ANSWER_DELAY)
    this.#pipes.set(topic, pipe)
    this.#strays.delete(topic)
    const link = new FramedLink(pipe, this.#settings.connection)
    link.claimedId = parts.join('-')
    this.#accept(link)
    pipe.receive(piece)
  }

  #mismatch(broker: Broker, remote: string): void {
    if (this.#mismatched) return
    this.#mismatched = true
    broker.overhear(EVERY_CLIENT, false).catch(() => {})
    const text = `${remote} speaks the Python wire; if it is meant for this server, set the wire option to 'python'`
    this.#events.warning(new NetQueueError('PROTOCOL', text))
  }

  #stray(topic: string, remote: string): void {
    if (this.#strays.has(topic)) return
    if (this.#strays.size === MAX_STRAYS) this.#strays.clear()
    this.#strays.add(topic)
    const text = `${remote} has no session here, and what it sends is dropped; the Python wire cannot resume`
    this.#events.warning(new NetQueueError('SESSION_LOST', `${text}, so restart that client`))
  }
}
